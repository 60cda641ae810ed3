"""Where a local solve starts."""

import numpy as np

from queuesplit.models.arrays import Floats, Mask
from queuesplit.models.plan import Plan, evaluate
from queuesplit.models.problem import Problem
from queuesplit.solvers.nlp.program import Program

# Below 1, a type's random shares lean towards one queue, as those of good plans do.
_CONCENTRATION = 0.3
_MAGNITUDES = 10.0 ** np.arange(-12, 13)
_MOST_SEARCHED = 50

MIX = (("shares", 0.05), ("cuts by ratio", 1e-3), ("cuts by moment", 0.05), ("cuts by moment", 1e-5))
"""The kinds of start, taken in turn, each with its first barrier parameter. docs/background/nlp.md says why."""


def open_routes(problem: Problem) -> Mask:
    """The routes that no constraint forbids, to queues that may have capacity."""
    limits = problem.restrictions
    return limits.allowed & ((limits.high > 0) | (problem.types.rate == 0)[:, None])


def random_start(problem: Problem, seed: int, number: int) -> Plan:
    """Start `number` of a seed. It depends on nothing else, so starts can run in any order and anywhere."""
    rng, kind = np.random.default_rng([seed, number]), MIX[number % len(MIX)][0]
    types, k = problem.types, problem.queues
    if kind == "shares":
        shares = rng.dirichlet(np.full(k, _CONCENTRATION), len(types))
    else:
        # Over the starts with a small barrier, which are the odd ones, one cut takes each place in turn.
        places = np.random.default_rng(seed).permutation(max(len(types) - 1, 1))
        key = types.second_moment / (types.mean if kind == "cuts by ratio" else types.cost)
        shares = _cut(key, k, places[number // 2 % len(places)], rng)
    routing = _normalised((shares + 1e-4) * open_routes(problem))
    if problem.capacities is not None:
        return Plan(problem, _balanced(problem, routing, problem.capacities), problem.capacities)
    if kind != "shares":
        return evaluate(problem, routing)
    spare = problem.total_capacity * problem.loads.spare * rng.dirichlet(np.full(k, 2.0))
    return Plan(problem, routing, problem.loads.rows[1] @ routing * problem.total_capacity + spare)


def start_barrier(number: int, types: int = 1) -> float:
    """The first barrier parameter of start `number`, as `bridge.minimize` takes it.

    With many types a small one costs half as many iterations again and finds no more, so it grows to the largest.
    """
    return min(MIX[number % len(MIX)][1] * max(1.0, types / 10) ** 3, MIX[0][1])


def start_from(problem: Problem, routing: Floats, mask: Mask) -> Plan:
    """The routing within the mask, with the best capacities for it. A row with nothing left is spread evenly."""
    return evaluate(problem, _normalised((routing + 1e-12) * mask))


class UserVariables:
    """Starts for the user's variables, since one in a nonlinear term can decide which local optimum is found.

    They are the program's columns from `first` on, and `x` is a typical point but for them.
    """

    def __init__(self, program: Program, first: int, x: Floats) -> None:
        self._program, self._first = program, first
        inputs = program.nonlinear_columns
        self._varied = inputs[(inputs >= first) & (program.low < program.high)[inputs] & ~program.integer[inputs]]
        low, high = program.low, program.high
        unknown = [c for c in self._varied.tolist() if not program.variables[c].value]
        for column in unknown:
            bounded = np.isfinite(high[column] - low[column])
            x[column] = (low[column] + 2 * high[column]) / 3 if bounded else np.clip(1.0, low[column], high[column])
        program.set_sizes(x)
        unbounded = [column for column in unknown if np.isinf(high[column] - low[column])]
        for column in unbounded[:_MOST_SEARCHED]:
            x[column] = self._best_magnitude(x, column)
        if unbounded:
            program.set_sizes(x)
        self.typical = x[first:].copy()

    def drawn(self, rng: np.random.Generator) -> Floats:
        """Random values: within the bounds if they are narrow, and else around the typical ones."""
        values, at = self.typical.copy(), self._varied - self._first
        low, high = self._program.low[self._varied], self._program.high[self._varied]
        centre = np.where(values[at] == 0, self._program.sizes[self._varied], values[at])
        near = centre * np.exp(rng.normal(size=len(at))) * np.where(rng.random(len(at)) < 0.25, -1, 1)
        near = np.where((low < near) & (near < high), near, np.clip(-near, low, high))
        narrow = high - low <= 100 * np.abs(centre)
        values[at] = np.where(narrow, rng.uniform(np.where(narrow, low, 0), np.where(narrow, high, 0)), near)
        return values

    def _best_magnitude(self, x: Floats, column: int) -> float:
        """The power of ten at which the variable breaks the rows least; of several, the nearest to 1."""
        program, trial = self._program, x.copy()
        low, high = program.low[column], program.high[column]
        origin = low if low > 0 else high if high < 0 else 0.0

        def badness(step: float) -> float:
            trial[column] = origin + step
            broken = np.minimum(np.maximum(program.breach(trial), 0.0), 1e30)
            return float(np.log1p(broken).sum() + 0.01 * abs(np.log10(abs(step))))

        return origin + min((s for s in (*_MAGNITUDES, *-_MAGNITUDES) if low < origin + s < high), key=badness)


def _cut(key: Floats, k: int, place: int, rng: np.random.Generator) -> Floats:
    """Each queue takes a run of types in order of the key. One run ends at `place`, and the others at random."""
    others = np.delete(np.arange(max(len(key) - 1, k)), place)
    ends = np.sort(np.append(place, rng.permutation(others))[: k - 1])
    ranks = np.argsort(np.argsort(key, kind="stable"))
    return np.eye(k)[rng.permutation(k)[np.searchsorted(ends, ranks)]]


def _balanced(problem: Problem, routing: Floats, capacities: Floats) -> Floats:
    """Scale the columns until each queue is stable with room to spare, if that can be done."""
    shares, spare = capacities / problem.total_capacity, problem.loads.spare
    for _ in range(200):
        work = problem.loads.rows[1] @ routing
        if (work <= shares * (1 - spare / 4)).all():
            break
        factors = np.divide(shares * (1 - spare), work, out=np.ones(len(work)), where=work > 0)
        routing = _normalised(routing * np.clip(factors, 0.1, 10))
    return routing


def _normalised(routing: Floats) -> Floats:
    totals = routing.sum(axis=1, keepdims=True)
    return np.divide(routing, totals, out=np.full(routing.shape, 1 / routing.shape[1]), where=totals > 0)
