"""One long stream of a table's jobs, on which plans are tried for a goal that no formula answers."""

import math

import numpy as np

from queuesplit.inputs.log import Log
from queuesplit.models.arrays import Floats
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.planning.sizing.goal import Goal
from queuesplit.solvers.simulation.draws import draw_jobs, draw_queues
from queuesplit.solvers.simulation.intervals import BLOCKS, Interval, jobs_to_settle, ratio
from queuesplit.solvers.simulation.runs import SamplePath
from queuesplit.solvers.simulation.verdict import RELAXATION_TIMES

# The more the sizes vary, the more jobs it takes to see the large ones: so many times 1 + SCV, within limits.
_JOBS, _LEAST_JOBS, _MOST_JOBS = 50_000, 1_000_000, 5_000_000


class JobSample:
    """Poisson arrivals with gamma work. The first block of jobs only fills the queues."""

    def __init__(self, types: Types, goal: Goal, seed: int) -> None:
        spread = types.rate.sum() * (types.rate @ types.second_moment) / types.work**2
        self.block = int(np.clip(_JOBS * spread, _LEAST_JOBS, _MOST_JOBS)) // BLOCKS
        gaps, self.codes, work = draw_jobs(types, (BLOCKS + 1) * self.block, np.random.default_rng([seed, 0]))
        self.log, self.goal, self.seed = Log(arrival=np.cumsum(gaps), work=work), goal, seed

    def meets(self, plan: Plan) -> bool:
        """Whether the whole 95% interval meets the goal. Jobs in a queue that settles too slowly count as late."""
        if math.isinf(plan.value):
            return False
        unsettled = RELAXATION_TIMES * jobs_to_settle(plan) > len(self.log)
        if self.goal.percentile is None:
            return not unsettled.any() and self.mean(plan).high <= self.goal.target
        run = self._run(plan)
        late = (run.times(self.goal.objective) > self.goal.target) | unsettled[run.queue]
        return self._interval(late.astype(float)).high <= 1 - self.goal.percentile / 100

    def mean(self, plan: Plan) -> Interval:
        """The plan's objective, weighted by cost."""
        return self._interval(self._run(plan).times(self.goal.objective) * plan.problem.types.cost[self.codes])

    def mean_wait(self, plan: Plan) -> float:
        return float(self._run(plan).waits[self.block :].mean())

    def figure(self, plan: Plan) -> float:
        if self.goal.percentile is None:
            return self.mean(plan).value
        return self.goal.figure(self._run(plan).times(self.goal.objective)[self.block :])

    def _run(self, plan: Plan) -> SamplePath:
        queue = draw_queues(plan.routing, self.codes, np.random.default_rng([self.seed, 1]))
        return SamplePath.of(self.log, queue, plan.capacities, plan.servers)

    def _interval(self, values: Floats) -> Interval:
        sums = values.reshape(BLOCKS + 1, self.block)[1:].sum(axis=1, dtype=float)
        return ratio(sums, np.full(BLOCKS, float(self.block)))
