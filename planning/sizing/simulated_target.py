"""The least capacity at which a table's simulated jobs meet a goal."""

import math
from dataclasses import replace

from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.planning.repeated_solves import solved
from queuesplit.planning.sizing.goal import Goal, SizeUnit
from queuesplit.planning.sizing.sample import JobSample
from queuesplit.planning.sizing.table_capacity import LeastCapacity
from queuesplit.solvers.runtime.settings import Progress, Settings
from queuesplit.solvers.simulation.verdict import allowed_queue, one_queue_plan

# A simulation tells neither capacities nor plans apart more finely.
_PRECISION = 1e-3
# Side constraints that ask for so many times what one queue needs are taken to be out of reach.
_REACH = 100


class SimulatedSizing:
    """At each size it tries one queue, and the formula's best plan."""

    def __init__(self, problem: Problem, goal: Goal, unit: SizeUnit, settings: Settings) -> None:
        self.problem, self.goal, self.unit = problem, goal, unit
        self.settings = replace(settings, gap=max(settings.gap, _PRECISION))
        self.sample = JobSample(problem.types, goal, settings.seed)
        self.smallest = unit.above(problem.types.work / (problem.speed if unit.counts_servers else 1))
        self.solutions: dict[float, Solution] = {}
        self.met: set[float] = set()
        plain = problem.replace(constraints=())
        self.pooled = unit.least(
            lambda size: self.sample.meets(one_queue_plan(unit.resized(plain, size))), self.smallest, _PRECISION
        )

    def least(self, start: float = 0.0) -> LeastCapacity:
        """The least size found from `start` on."""
        if math.isinf(self.pooled):
            raise self.unit.refusal(self.goal, "the table's unit of time")
        start, stopped = max(start, self.smallest), False
        try:
            self._meets(max(start, self.pooled))
            self.unit.least(lambda size: size > _REACH * self.pooled or self._meets(size), start, _PRECISION)
        except KeyboardInterrupt:
            if not (stopped := bool(self.solutions)):
                raise
        size = min(self.met, default=math.inf)
        solution = self.solutions[size if self.met else max(self.solutions)]
        return LeastCapacity(
            target=self.goal.target,
            percentile=self.goal.percentile,
            capacity=size,
            lower_bound=self.smallest,
            status="limit" if stopped else "local" if self.met else "not_found",
            solution=solution,
            pooled_capacity=self.pooled,
            simulated=self.sample.figure(solution.plan) if solution.plan and self.met else math.nan,
            counts_servers=self.unit.counts_servers,
        )

    def _meets(self, size: float) -> bool:
        if any(size >= each for each in self.met):
            return True
        self.settings.report(Progress("capacities", len(self.solutions)))
        problem = self.unit.resized(self.problem, size)
        if size >= self.pooled and (plan := self._one_queue(problem)):
            found = Solution(
                problem=problem,
                plan=plan,
                value=plan.value,
                lower_bound=-math.inf,
                status="local",
                method="one queue",
                solver="simulation",
            )
            self.met.add(size)
        elif (found := solved(problem, self.settings)).plan and self.sample.meets(found.plan):
            self.met.add(size)
        self.solutions[size] = found
        return size in self.met

    def _one_queue(self, problem: Problem) -> Plan | None:
        """The plan of one queue, if it is allowed and meets the goal."""
        if not problem.free or not self.sample.meets(plan := one_queue_plan(problem)):
            return None
        queue = allowed_queue(problem, self.sample.mean_wait(plan)) if problem.constraints else 0
        return None if queue is None else one_queue_plan(problem, queue)
