"""A Lagrangian bound for limits on the waits of types.

For prices μ ≥ 0, the least of  value + Σ μ_i (wait_i / limit_i − 1)  over all plans is a lower bound. The price only
raises the cost of type i's waiting, so that least value is an ordinary problem, which the search proves.
"""

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.constraints.kinds import MaxTypes, Together
from queuesplit.models.job_types import Types
from queuesplit.models.plan import Plan
from queuesplit.models.problem import Problem

# A shadow's job, as a fraction of its type's: too small to change any sum by more than rounding does.
_SHADOW = 1e-15


class WaitPrices:
    """The priced problems of a relaxation, and the choice of the next prices by cutting planes."""

    def __init__(self, relaxation: Problem, limits: dict[int, float]) -> None:
        self.relaxation, self.types, self.limits = relaxation, list(limits), np.array(list(limits.values()))
        self._plans: list[Plan] = []

    def learn(self, plan: Plan) -> Plan:
        """Take a plan of the problem, or of a priced one, as a cutting plane. Returns it as one of the relaxation."""
        self._plans.append(Plan(self.relaxation, plan.routing[: len(self.relaxation.types)], plan.capacities))
        return self._plans[-1]

    def priced(self, prices: Floats) -> Problem:
        """The problem whose optimum, less the sum of the prices, is the bound."""
        problem, types = self.relaxation, self.relaxation.types
        extra = prices / self.limits * types.rate.sum() / types.rate[self.types]
        if problem.sojourn:
            return self._with_shadows(extra)
        cost = types.cost.copy()
        cost[self.types] += extra
        return problem.replace(
            types=Types(types.rate, types.mean, types.second_moment, cost=cost, names=types.given_names)
        )

    def next_prices(self, highest: float) -> tuple[Floats, float]:
        """The prices up to `highest` at which the plans so far leave most room for the bound, and that room's top."""
        from scipy.optimize import linprog

        plans = self._plans
        unit, count = min(plan.value for plan in plans), len(self.types)
        excesses = np.array([plan.type_wait[self.types] / self.limits - 1 for plan in plans])
        # The solver's tolerances are absolute, so the highest price must not be far above the unit.
        unit = max(unit, 1e-4 * highest)
        result = linprog(
            [0.0] * count + [-1.0],
            A_ub=np.c_[-excesses, np.ones(len(plans))],
            b_ub=[plan.value / unit for plan in plans],
            bounds=[(0, highest / unit)] * count + [(None, None)],
        )
        return (np.zeros(count), -np.inf) if result.x is None else (np.abs(result.x[:-1]) * unit, result.x[-1] * unit)

    def _with_shadows(self, extra: Floats) -> Problem:
        """Under sojourn a higher cost would price the type's service time too.

        So the price goes on a shadow: a new type that arrives and is routed with it, and whose jobs take no time.
        """
        problem, types = self.relaxation, self.relaxation.types
        priced = np.array(self.types)[extra > 0]
        rate = np.r_[types.rate, types.rate[priced]]
        stem = "shadow" + "'" * max(map(len, types.names))
        grown = Types(
            rate,
            np.r_[types.mean, _SHADOW * types.mean[priced]],
            np.r_[types.second_moment, _SHADOW * types.second_moment[priced]],
            cost=np.r_[types.cost, extra[extra > 0]] * rate.sum() / types.rate.sum(),
            names=[*types.names, *(f"{stem}{i}" for i in priced)],
        )
        rules = [
            MaxTypes(int(rule.limit) + len(priced), rule.queue) if isinstance(rule, MaxTypes) and rule.limit else rule
            for rule in problem.constraints
        ]
        ties = [Together([i, len(types) + position]) for position, i in enumerate(priced.tolist())]
        return problem.replace(types=grown, constraints=[*rules, *ties])
