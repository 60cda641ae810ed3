"""From some jobs of a log to the split that goes on trial. Nothing of the other jobs can reach it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from queuesplit.inputs import cuts
from queuesplit.inputs.groups import POOLED, Totals
from queuesplit.inputs.log import Log
from queuesplit.logs.advice.tuning import tune
from queuesplit.logs.fit.group_choice import GroupChoice
from queuesplit.logs.fit.shapes import posed, totals_of
from queuesplit.logs.replay.policy import Policy
from queuesplit.models import checks
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.methods import METHODS, solve
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.simulation.intervals import saving
from queuesplit.solvers.simulation.runs import SamplePath

# The model has no plan for jobs that overload the capacity, so it plans for this load at most.
_HIGHEST_LOAD = 0.98
# A split gives up this share of its gain at most, for a spare capacity of so many standard errors in each queue.
_PREMIUM, _HEADROOM = 0.15, 6.0
# Where the types are left to us, priorities have so many: those that suit a split may be too coarse for them.
_RANKS = 16


class Proposal(NamedTuple):
    model: Policy | None
    """The model's optimum."""
    candidate: Policy | None
    """The split to put on trial, if one beats pooling on the jobs that it was made from."""


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Everything that turns a log into a plan."""

    shape: Problem
    choice: GroupChoice
    solve: Callable[[Problem], Solution]
    seed: int
    report: Callable[[Progress], None]

    @classmethod
    def of(
        cls,
        log: Log,
        shape: Problem,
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
            choice=GroupChoice.of(*types).settled(log),
            seed=(seed := checks.whole("seed", seed, least=0)),
            solve=partial(solve, method=method, seed=seed, progress=progress, **solver),
            report=progress or (lambda report: None),
        )

    def propose(self, log: Log) -> Proposal:
        """Tuning fits noise too, so the model's plan stands unless it loses to pooling or is clearly beaten."""
        shape, objective = self.shape, self.shape.objective
        sizes = log.divisible().work
        work = min(float(sizes.sum()) / log.span, _HIGHEST_LOAD * shape.total_capacity)
        shape = posed(shape, totals_of(log, POOLED), work)
        grouping = self.choice.make(log, shape, self.seed, self.report)[0]
        codes = grouping.codes(log)
        totals = Totals.of(sizes, codes, len(grouping))
        problem = posed(shape, totals, work)
        self.report(Progress("solving for earlier jobs"))
        plan = self.solve(problem).plan
        self.report(Progress("tuning on earlier jobs"))
        can_split = min(len(grouping), shape.queues) > 1
        tuned_plan = tune(log, codes, totals, problem, plan) if can_split else None
        model = Policy.of(plan, grouping, log).condensed(log) if plan else None
        tuned = Policy.of(tuned_plan, grouping, log).condensed(log) if tuned_plan else None

        pooled = self.pooled(log).run(log, self.seed).mean(objective)
        splits = ((policy, policy.run(log, self.seed)) for policy in (model, tuned) if policy and policy.used > 1)
        winners = [(policy, run) for policy, run in splits if run.mean(objective) < pooled]
        if not winners:
            return Proposal(model, None)
        clearly = len(winners) == 2 and saving(winners[0][1], winners[1][1], objective)[0].low > 0
        return Proposal(model, self._hedged(*winners[clearly], pooled))

    def _hedged(self, policy: Policy, run: SamplePath, pooled: float) -> Policy:
        """Move spare capacity to a queue whose work is known too roughly for its headroom, if that costs little."""
        spare, error = run.spare()
        if self.shape.servers or not self.shape.free or spare.sum() <= 0 or not _HEADROOM:
            return policy
        lack = min(_HEADROOM, spare.sum() / error.sum()) * error - spare
        needs, gives = np.maximum(lack, 0), np.maximum(-lack, 0)
        mean = run.mean(policy.objective)
        for step in (1, 0.5, 0.25) if needs.any() and gives.any() else ():
            moved = replace(policy, capacities=policy.capacities + step * (needs - gives * needs.sum() / gives.sum()))
            if moved.run(run.log, self.seed).mean(policy.objective) < mean + _PREMIUM * (pooled - mean):
                return moved
        return policy

    def pooled(self, log: Log) -> Policy:
        return Policy.pooled(self.shape.total_capacity, self.shape.objective, log).on_servers(self.shape.servers)

    def priorities(self, log: Log) -> Policy:
        if self.choice.groups == "auto":
            grouping = cuts.cut(log.divisible(), _RANKS, self.choice.min_count)
        else:
            grouping = self.choice.make(log, self.shape.replace(servers=None), self.seed, self.report)[0]
        return self.pooled(log).with_priorities(grouping, log)
