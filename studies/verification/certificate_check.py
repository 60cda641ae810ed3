"""The proof checker. It runs no solver, and repeats the formulas on purpose, so that it shares no fault with one.

docs/background/proofs.md derives each step.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.certificate import Certificate
from queuesplit.models.errors import InputError
from queuesplit.models.formula import least_slack
from queuesplit.models.plan import evaluate
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import Report, counted
from queuesplit.models.solution import finite

_AGREE = 1e-9  # how closely two computations of one number must agree
_ROUNDING = 1e-15  # of the terms of a bound, taken off it
_INTERVALS = ("theta", "size", "service", "capacity")
_PRICES = ("slack", "capacity", "service", "utilization", "types")
THETA, SIZE, SERVICE, CAPACITY = range(4)


class _Flaw(Exception):
    """Why a certificate proves nothing."""


@dataclass(frozen=True)
class Verification(Report):
    """Whether a certificate's claims hold. It is true if they do; otherwise `reason` names the first flaw."""

    valid: bool
    value: float
    lower_bound: float
    leaves: int = 0
    reason: str = ""

    def __bool__(self) -> bool:
        return self.valid

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.lower_bound / self.value) if 0 < self.value < math.inf else math.inf

    def to_dict(self) -> dict[str, Any]:
        figures = {key: finite(getattr(self, key)) for key in ("value", "lower_bound", "gap")}
        return {"valid": self.valid, **figures, "leaves": self.leaves, "reason": self.reason or None}

    def parts(self) -> Sequence[str]:
        if not self.valid:
            return [f"Rejected: {self.reason}"]
        checked = f"Checked: {counted(self.leaves, 'region')}, in which every plan lies."
        if self.lower_bound == math.inf:
            return [f"Verified: the problem has no stable plan. {checked}"]
        plan = "It holds no plan" if self.value == math.inf else f"The plan has value {self.value:.10g}"
        gap = "" if self.value == math.inf else f", a gap of {self.gap:.1e}"
        return [f"Verified. {plan}, and no plan is below {self.lower_bound:.10g}{gap}. {checked}"]


def verify(certificate: Certificate | Mapping[str, Any]) -> Verification:
    """Check a certificate, or its JSON form: the plan, each leaf's bound, and that the leaves cover every plan."""
    if not isinstance(certificate, Certificate):
        certificate = Certificate.from_dict(certificate)
    claims = certificate.value, certificate.lower_bound
    try:
        with np.errstate(all="ignore"):
            _check_plan(certificate)
            leaves = _Checker(certificate.problem).check(certificate.tree, certificate.lower_bound)
    except (_Flaw, InputError) as flaw:
        return Verification(False, *claims, reason=str(flaw))
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return Verification(False, *claims, reason="a node of the tree is malformed.")
    return Verification(True, *claims, leaves)


def _check_plan(certificate: Certificate) -> None:
    problem, types, value = certificate.problem, certificate.problem.types, math.inf
    if certificate.routing is not None:
        plan = evaluate(problem, certificate.routing, certificate.capacities)
        moved = problem.capacities is not None and not np.array_equal(plan.capacities, problem.capacities)
        if moved or not plan.feasible or np.abs(plan.routing.sum(axis=1) - 1).max() > 1e-12:
            raise _Flaw("the plan is unstable, or breaks a rule of the problem.")
        flow, capacity = (types.rate[:, None] * plan.routing)[:, plan.used], plan.capacities[plan.used]
        wait = types.second_moment @ flow / (2 * capacity * (capacity - types.mean @ flow))
        time = wait + problem.sojourn * types.mean[:, None] / capacity
        value = float((types.cost[:, None] * flow * time).sum() / types.rate.sum())
    if not math.isclose(value, certificate.value, rel_tol=_AGREE + 1e-14 / problem.loads.spare):
        raise _Flaw(f"the plan's value is {value:.12g}, not {certificate.value:.12g}.")
    if certificate.lower_bound > certificate.value:
        raise _Flaw("the lower bound is above the plan's value.")


@dataclass(frozen=True)
class _Part:
    """A set of plans: intervals × (low, high) × queues, the open routes, and those known to be in use."""

    box: Floats
    allowed: Mask
    served: Mask


class _Checker:
    def __init__(self, problem: Problem) -> None:
        types, rules, capacity = problem.types, problem.restrictions, problem.total_capacity
        self.problem, self.rules = problem, rules
        a = types.rate * types.second_moment / (2 * capacity**2)
        c = types.rate * types.cost / types.rate.sum()
        self.scale = a.sum() * c.sum()
        d = problem.sojourn * c * types.mean / capacity / self.scale
        features = a / a.sum(), types.rate * types.mean / capacity, c / c.sum(), d, types.rate > 0

        # Types that go together are one row, and those without jobs are none.
        self.leader = rules.groups()
        merged = np.array([np.bincount(self.leader, feature, len(types)) for feature in features])
        self.kept = np.flatnonzero(merged[1] > 0)
        self.a, self.b, self.c, self.d, self.count = merged[:, self.kept, None]
        allowed = rules.allowed.copy()
        np.logical_and.at(allowed, self.leader, rules.allowed)
        # More queues than types never help, unless a constraint makes use of them. Wait limits only remove plans.
        k = self.k = problem.queues if rules.narrowed(problem) else min(problem.queues, len(self.kept))
        self.step = rules.step / capacity
        self.total = min(1.0, self.step * math.floor(1 / self.step + 1e-9)) if self.step else 1.0

        theta, box = np.log(self.c / self.a) / 2, np.zeros((4, 2, k))
        box[THETA], box[SIZE, 1], box[SERVICE, 1] = [[theta.min()], [theta.max()]], 1.0, self.d.sum()
        box[CAPACITY] = rules.low[:k] / capacity, rules.high[:k] / capacity
        self.most = np.minimum(rules.most_types[:k], self.count.sum())
        root = _Part(box, allowed[self.kept, :k], np.zeros((len(self.kept), k), dtype=bool))
        self.root = self._confined(root) if problem.constraints else root
        traits = [(*box[CAPACITY, :, j], rules.utilization[j], self.most[j], allowed[:, j].tobytes()) for j in range(k)]
        self.alike = [[j for j in range(k) if traits[j] == kind] for kind in dict.fromkeys(traits)]

    def check(self, tree: Sequence[Any], claimed: float) -> int:
        """Walk the tree, splitting the set of all plans as it says. Returns the number of leaves."""
        waiting, leaves = [self.root], 0
        for position, node in enumerate(tree):
            if not waiting:
                raise _Flaw(f"node {position} is beyond the end of the tree.")
            part = self._narrowed(waiting.pop())
            if "branch" in node:
                waiting += reversed(self._sides(part, node))
                continue
            leaves += 1
            bound = self.scale * self._bound(part, node["prices"])
            if not bound >= claimed * (1 - 1e-11):
                raise _Flaw(f"node {position} proves only {bound:.12g}, not {claimed:.12g}.")
        if waiting:
            raise _Flaw("the leaves do not cover every plan: a side of a branch is missing.")
        return leaves

    def _sides(self, part: _Part, node: Mapping[str, Any]) -> tuple[_Part, _Part]:
        lower, upper = (_Part(part.box.copy(), part.allowed, part.served) for _ in range(2))
        j = range(self.k).index(node["queue"])
        if node["branch"] == "route":
            return self._route_sides(lower, upper, self.kept.tolist().index(node["type"]), j)
        row = _INTERVALS.index(node["branch"])
        if row == CAPACITY and (not self.step or not isinstance(node["steps"], int)):
            raise _Flaw("a branch skips capacities that the problem allows.")
        end, start = (
            (node["steps"] * self.step, (node["steps"] + 1) * self.step) if row == CAPACITY else [node["at"]] * 2
        )
        lower.box[row, 1, j], upper.box[row, 0, j] = min(part.box[row, 1, j], end), max(part.box[row, 0, j], start)
        return lower, upper

    def _route_sides(self, lower: _Part, upper: _Part, i: int, j: int) -> tuple[_Part, _Part]:
        """The queue gets none of the type, or some."""
        never, allowed, served = lower.allowed.copy(), upper.allowed.copy(), upper.served.copy()
        never[i, j], served[i, j] = False, True
        if not self.problem.split:
            allowed[i] &= np.arange(self.k) == j
        for members in self.rules.apart:
            rivals = {self.leader[m] for m in members}
            if self.kept[i] in rivals:
                allowed[np.isin(self.kept, list(rivals - {self.kept[i]})), j] = False
        return self._confined(replace(lower, allowed=never)), self._confined(_Part(upper.box, allowed, served))

    def _open(self, part: _Part) -> Mask:
        """The allowed routes, less those to queues that may serve no more types."""
        return part.allowed & (part.served | (self.count <= self._room(part)))

    def _room(self, part: _Part) -> Floats:
        return self.most - (self.count * part.served).sum(axis=0)

    def _confined(self, part: _Part) -> _Part:
        """A queue holds at least the types that have no other, and at most all that may go there."""
        allowed, box, sums = self._open(part), part.box.copy(), np.hstack([self.a, self.c, self.d]).T
        A, C, D = sums @ (allowed & (allowed.sum(axis=1) == 1)[:, None]) * (1 - 1e-12)
        most_A, most_C, most_D = sums @ allowed * (1 + 1e-12)
        box[:CAPACITY, 0] = np.fmax(box[:CAPACITY, 0], (np.log(C / most_A) / 2, np.sqrt(A * C), D))
        highs = np.log(most_C / A) / 2, np.sqrt(most_A * most_C) + 1e-60, most_D + 1e-60
        box[:CAPACITY, 1] = np.fmin(box[:CAPACITY, 1], highs)
        return replace(part, box=box)

    def _narrowed(self, part: _Part) -> _Part:
        """The same plans in a smaller box.

        Alike queues are in order of θ, a queue without capacity is empty, and α, A, C and D sum to their totals.
        """
        box = part.box.copy()
        for queues in self.alike:
            box[THETA, 0, queues] = np.maximum.accumulate(box[THETA, 0, queues])
            box[THETA, 1, queues[::-1]] = np.minimum.accumulate(box[THETA, 1, queues[::-1]])
        if box[CAPACITY, 0].sum() >= self.total - 1e-12:
            box[CAPACITY, 1] = box[CAPACITY].min(axis=0)
        if self.problem.free:
            box[SIZE : SERVICE + 1, 1, box[CAPACITY, 1] == 0] = 0.0
        for row, sign, total in ((SIZE, -1, 1.0), (SIZE, 1, 1.0), (SERVICE, 0, self.d.sum())):
            if self.problem.free and total > 0:
                (low, high), (small, large) = box[row].copy(), np.sort(np.exp(sign * box[THETA]), axis=0)
                least, most = low @ small, high @ large
                box[row, 1] = np.minimum(high, low + (total - least + 1e-12 * (total + least)) / small)
                box[row, 0] = np.maximum(low, high + (total - most - 1e-12 * (total + most)) / large)
        return replace(part, box=box)

    def _bound(self, part: _Part, prices: Mapping[str, Any]) -> float:
        w, r, u, z, per_type = named = np.array([prices.get(name, [0] * self.k) for name in _PRICES], dtype=float)
        nu = float(prices.get("total", 0))
        if named.shape != (5, self.k) or not all(0 <= price < math.inf for price in (*named.flat, nu)):
            raise _Flaw("a price is negative or not a number.")
        low, high = part.box[CAPACITY]
        left, room = self.total - low.sum(), self._room(part)
        if (part.box[:CAPACITY, 0] > part.box[:CAPACITY, 1]).any() or (low > high + 1e-12).any() or left < -1e-12:
            return math.inf
        high = np.maximum(low, high)
        is_open = self._open(part) & (high > 0)
        if not is_open.any(axis=1).all():
            return math.inf

        def total(cost: Floats, constants: Sequence[float]) -> float:
            terms = np.array([np.where(is_open, cost, math.inf).min(axis=1).sum(), *constants])
            return math.fsum(terms) - _ROUNDING * float(np.abs(terms).sum())

        net = nu - w - r - u - self.rules.utilization[: self.k] * z
        linear = self.b * (w + z) + self.count * per_type * ~part.served
        constants = [*np.minimum(net * low, net * high), *(-per_type * room), -nu * self.total]
        if total(linear + w * least_slack(self.b, 1 - self.b.sum()), constants) > 0:
            return math.inf

        t, stretch = np.exp(part.box[THETA].mean(axis=0)), np.cosh(np.ptp(part.box[THETA], axis=0) / 2)
        h = (t * self.a + self.c / t) / (2 * stretch)
        x, y = np.cbrt(part.box[SIZE])
        size = np.where(r > 0, 3 * np.cbrt(w * r) / (x * x + x * y + y * y), 0.0)
        cost = linear + h * np.where(r > 0, size * (x + y), 2 * np.sqrt(w / high))
        constants += list(size * x * x * y * y)
        x, y = np.sqrt(part.box[SERVICE])
        service = np.where((r > 0) & (y > 0), 2 * np.sqrt(u) / (x + y), 0.0)
        cost += self.d * np.where(r > 0, service, 1 / high)
        return total(cost, constants + list(service * x * y))
