"""From some jobs of a log to the split that goes on trial. Nothing of the other jobs can reach it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from queuesplit.inputs.groups import Grouping, Totals
from queuesplit.inputs.log import Log
from queuesplit.logs.advice.priorities import PriorityOrder
from queuesplit.logs.advice.tuning import tune
from queuesplit.logs.fit.group_choice import GroupChoice
from queuesplit.logs.fit.shapes import posed, queue_sums
from queuesplit.logs.replay.intervals import saving
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.runs import SamplePath
from queuesplit.logs.replay.servers import allot
from queuesplit.models import checks
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.methods import METHODS, solve
from queuesplit.solvers.runtime.settings import Progress, Settings

# The model has no plan for jobs that overload the capacity, so it plans for this load at most.
_HIGHEST_LOAD = 0.98
# A split gives up this share of its gain at most, for a spare capacity of so many standard errors in each queue.
_PREMIUM, _HEADROOM = 0.15, 6.0


class Proposal(NamedTuple):
    grouping: Grouping
    model: Policy | None
    """The model's optimum."""
    candidate: Policy | None
    """The split to put on trial, if one beats pooling on the jobs that it was made from."""


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Everything that turns a log into a plan."""

    shape: Problem
    servers: int | None
    choice: GroupChoice
    solve: Callable[[Problem], Solution]
    seed: int
    report: Callable[[Progress], None]

    @classmethod
    def of(
        cls,
        log: Log,
        shape: Problem,
        servers: int | None,
        types: tuple[Any, Any, Any],
        method: str,
        seed: int,
        progress: Callable[[Progress], None] | None,
        solver: Mapping[str, Any],
    ) -> Self:
        """From a user's arguments. `types` holds groups, edges and min_count."""
        checks.choice("The method", method, METHODS)
        checks.known_keys("The call", solver, ("gap", "time_limit", "starts"))
        Settings(**{key: value for key, value in solver.items() if value is not None})
        return cls(
            shape=shape,
            servers=servers,
            choice=GroupChoice.of(*types).settled(log),
            seed=(seed := checks.whole("seed", seed, least=0)),
            solve=partial(solve, method=method, seed=seed, progress=progress, **solver),
            report=progress or (lambda report: None),
        )

    def propose(self, log: Log) -> Proposal:
        """Tuning fits noise too, so the model's plan stands unless it loses to pooling or is clearly beaten."""
        shape, objective = self.shape, self.shape.objective
        work = min(float(log.work.sum()) / log.span, _HIGHEST_LOAD * shape.total_capacity)
        shape = posed(shape, Totals.of(log.work, np.zeros(len(log), dtype=np.int32), 1), work)
        grouping = self.choice.make(log, shape, self.seed, self.report)[0]
        codes = grouping.codes(log)
        totals = Totals.of(log.work, codes, len(grouping))
        problem = posed(shape, totals, work)
        self.report(Progress("solving for earlier jobs"))
        plan = self.solve(problem).plan
        self.report(Progress("tuning on earlier jobs"))
        can_split = min(len(grouping), shape.queues) > 1
        tuned_plan = tune(log, codes, totals, problem, plan, self.servers) if can_split else None
        model = self.policy(plan, grouping, log) if plan else None
        tuned = Policy.of(tuned_plan, grouping, log).on_servers(self.servers).condensed(log) if tuned_plan else None

        pooled = self.pooled(log).mean(objective)
        splits = ((policy, policy.run(log, self.seed)) for policy in (model, tuned) if policy and policy.used > 1)
        winners = [(policy, run) for policy, run in splits if run.mean(objective) < pooled]
        if self.servers:
            # Rounding to whole servers can overload a queue, which a short replay may not punish.
            winners = [pair for pair in winners if pair[1].utilization.max() * work < log.work.sum() / log.span]
        if not winners:
            return Proposal(grouping, model, None)
        clearly = len(winners) == 2 and saving(winners[0][1], winners[1][1], objective)[0].low > 0
        return Proposal(grouping, model, self._hedged(*winners[clearly], pooled))

    def _hedged(self, policy: Policy, run: SamplePath, pooled: float) -> Policy:
        """Move spare capacity to a queue whose work is known too roughly for its headroom, if that costs little."""
        spare, error = run.spare()
        if self.servers or not self.shape.free or spare.sum() <= 0 or not _HEADROOM:
            return policy
        lack = min(_HEADROOM, spare.sum() / error.sum()) * error - spare
        needs, gives = np.maximum(lack, 0), np.maximum(-lack, 0)
        mean = run.mean(policy.objective)
        for step in (1, 0.5, 0.25) if needs.any() and gives.any() else ():
            moved = replace(policy, capacities=policy.capacities + step * (needs - gives * needs.sum() / gives.sum()))
            if moved.run(run.log, self.seed).mean(policy.objective) < mean + _PREMIUM * (pooled - mean):
                return moved
        return policy

    def policy(self, plan: Plan, grouping: Grouping, log: Log) -> Policy:
        """A plan of the model as a rule for jobs, on whole servers if there are such."""
        if self.servers and plan.problem.free:
            speed = plan.problem.total_capacity / self.servers
            if (counts := allot(queue_sums(plan.problem.types, plan.routing), self.servers, speed)) is not None:
                plan = Plan(plan.problem, plan.routing, speed * counts.astype(float))
        return Policy.of(plan, grouping, log).on_servers(self.servers).condensed(log)

    def pooled(self, log: Log) -> SamplePath:
        return SamplePath.pooled(log, self.shape.total_capacity, self.servers)

    def order(self, log: Log, grouping: Grouping) -> PriorityOrder:
        return PriorityOrder.learn(log, grouping, refine=self.choice.groups == "auto")

    def by_priority(self, log: Log, order: PriorityOrder) -> SamplePath:
        return order.run(log, self.shape.total_capacity, self.servers)
