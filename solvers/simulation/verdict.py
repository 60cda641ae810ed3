"""Split or pool, on whole servers? The formula can overstate one queue's wait fivefold, so a simulation decides.

The plan and one pooled queue serve the same random jobs, in batches, until their means are known well enough.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from queuesplit.inputs.groups import Codes
from queuesplit.models.arrays import Floats
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.report import objective_name, percent
from queuesplit.models.reporting.text import counted, figure
from queuesplit.models.solution import Solution
from queuesplit.solvers.simulation.draws import draw_jobs, draw_queues
from queuesplit.solvers.simulation.intervals import BLOCKS, Interval, jobs_to_settle, ratio, saving_of
from queuesplit.solvers.simulation.runs import ServerPools

RELAXATION_TIMES = 50
"""A shorter run says little of a queue, and flatters it, since it starts empty."""
# A round has a batch for each block. A count of jobs ends the run, and not the clock, so that a seed gives one verdict.
_BATCH, _ROUNDS = 65_536, 5
# The run ends early once the winner is clear, and both means are known to within this share.
_PRECISION = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedVerdict:
    """The objective of a plan and of one pooled queue, each with its 95% interval."""

    plan: Plan
    value: Interval
    pooled: Interval
    saving: Interval
    """The share of the pooled value that the plan saves."""
    jobs: int
    pool_allowed: bool
    """Whether one queue, with its simulated wait, meets the side constraints."""

    @property
    def verdict(self) -> Literal["split", "pool"]:
        return "split" if self.plan.used.sum() > 1 and (self._wins or not self.pool_allowed) else "pool"

    @property
    def headline(self) -> str:
        error = _error(self.value, self.pooled)
        accuracy = f"a mean may be off by {max(error, 0.01):.0%}" if error < 1 else "the means are rough"
        jobs = f"{self.jobs:,} jobs with Poisson arrivals and gamma service times"
        return f"{self._advice()}\nThat is from {jobs}; {accuracy}."

    def to_dict(self) -> dict[str, Any]:
        intervals = {key: getattr(self, key).to_dict() for key in ("value", "pooled", "saving")}
        return intervals | {"jobs": self.jobs, "pool_allowed": self.pool_allowed}

    def _advice(self) -> str:
        problem, queues = self.plan.problem, int(self.plan.used.sum())
        name, ours, pooled = objective_name(problem), figure(self.value.value, 3), figure(self.pooled.value, 3)
        if queues == 1 and not (self.saving.value < -1e-9 and self.pool_allowed):
            servers = counted(round(self.plan.capacities[self.plan.used][0] / problem.speed), "server")
            return f"Pool all jobs in one queue of {servers}: in simulation, {name} {ours}."
        if self._wins:
            return (
                f"Split into {queues} queues: in simulation, {name} {ours}, {percent(self.saving.value)} below one "
                f"pooled queue ({pooled})."
            )
        if not self.pool_allowed:
            return (
                f"Split into {queues} queues, since one queue would break the constraints. In simulation, {name} "
                f"{ours}, against {pooled} for one pooled queue."
            )
        doubt = (
            " A gain from that plan is neither shown nor ruled out."
            if self.saving.high > 0 and self.value.value
            else ""
        )
        return f"Pool all jobs in one queue: in simulation, {name} {pooled}, against {ours} for the plan below.{doubt}"

    @property
    def _wins(self) -> bool:
        """Where the run is too short for a queue of the plan, the formula, which errs high, must agree."""
        settled = RELAXATION_TIMES * jobs_to_settle(self.plan).max() <= self.jobs
        return self.saving.low > 0 and bool(settled or self.plan.value < self.pooled.low)


def with_verdict(solution: Solution, seed: int) -> Solution:
    """The solution, able to simulate its plan if that is of plain whole servers. It does so only when asked."""
    if solution.plan is None or solution.edited or not solution.problem.servers:
        return solution
    return replace(solution, simulator=partial(simulated_verdict, seed=seed))


def simulated_verdict(plan: Plan, seed: int) -> SimulatedVerdict:
    """Arrivals are Poisson, and service times gamma."""
    problem, rng = plan.problem, np.random.default_rng(seed)
    pooled = one_queue_plan(problem)
    systems = [_System(pooled), _System(plan)]
    enough = RELAXATION_TIMES * max(jobs_to_settle(each).max() for each in (pooled, plan))

    def serve(batches: int) -> None:
        for _ in range(batches):
            gaps, codes, work = draw_jobs(problem.types, _BATCH, rng)
            arrival = np.cumsum(gaps)
            for system in systems:
                system.serve(arrival, codes, work, rng)

    for rounds in range(1, _ROUNDS + 1):
        serve(BLOCKS + (rounds == 1))
        # The first batch only fills the queues.
        sums = np.array([system.costs[1:] for system in systems]).reshape(2, BLOCKS, rounds).sum(axis=2)
        saving, jobs = saving_of(sums), rounds * BLOCKS * _BATCH
        pooled_value, value = (ratio(row, np.full(BLOCKS, jobs / BLOCKS)) for row in sums)
        decided = plan.used.sum() == 1 or 0 not in saving
        if decided and jobs >= enough and _error(value, pooled_value) < _PRECISION:
            break
    allowed = allowed_queue(problem, float(np.mean(systems[0].mean_waits[1:]))) is not None
    return SimulatedVerdict(plan=plan, value=value, pooled=pooled_value, saving=saving, jobs=jobs, pool_allowed=allowed)


def one_queue_plan(problem: Problem, queue: int = 0) -> Plan:
    """All jobs in this queue, with all the capacity, or with the most that is a whole number of steps."""
    total, step, only = problem.total_capacity, problem.restrictions.step, np.eye(problem.queues)[queue]
    if step and problem.servers:
        sizes = (count * problem.speed for count in range(problem.servers, 0, -1))
        total = next((size for size in sizes if abs(math.remainder(size, step)) < 1e-9 * size), total)
    elif step:
        total = step * math.floor(total / step * (1 + 1e-9))
    return Plan(problem, np.tile(only, (len(problem.types), 1)), only * total)


def allowed_queue(problem: Problem, wait: float) -> int | None:
    """A queue in which the side constraints allow all jobs, if they then wait so long on average."""
    plans = (one_queue_plan(problem, queue) for queue in range(problem.queues))
    measured = (_MeasuredPlan(problem, plan.routing, plan.capacities, wait) for plan in plans)
    return next((queue for queue, plan in enumerate(measured) if not plan.broken), None)


@dataclass(frozen=True, eq=False, repr=False)
class _MeasuredPlan(Plan):
    measured_wait: float

    @property
    def wait(self) -> Floats:
        return np.where(self.used, self.measured_wait, 0.0)


def _error(*means: Interval) -> float:
    """The largest share by which a true mean may exceed its estimate."""
    return max(mean.high / mean.value - 1 if mean.value else 0.0 for mean in means)


class _System:
    """A plan's queues, and what each batch has cost in them."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.pools = plan, ServerPools(plan.capacities, np.asarray(plan.servers))
        self.costs: list[float] = []
        self.mean_waits: list[float] = []

    def serve(self, arrival: Floats, codes: Codes, work: Floats, rng: np.random.Generator) -> None:
        problem, waits = self.plan.problem, np.empty(len(work))
        queue = draw_queues(self.plan.routing, codes, rng)
        total = self.pools.serve(arrival, work, queue, np.arange(problem.queues, dtype=np.int32), waits)
        self.pools.free_at -= arrival[-1]  # Each batch counts time from 0.
        times = waits + work / problem.speed if problem.sojourn else waits
        self.costs.append(float((times * problem.types.cost[codes]).sum()))
        self.mean_waits.append(total / len(work))
