"""A search for types on which a theorem's best candidate is not the optimum, and then for the simplest such types."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice, takewhile
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from queuesplit.models.arrays import Floats
from queuesplit.models.errors import InputError
from queuesplit.models.job_types import Types
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.methods import run
from queuesplit.solvers.runtime.budget import interruptible
from queuesplit.solvers.runtime.compiling import KernelBudget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured.enumeration import checked_masks
from queuesplit.structure import assumptions
from queuesplit.structure.catalogue import THEOREMS, choose, find
from queuesplit.structure.consecutive_blocks import ConsecutiveBlocks, CostOrder
from queuesplit.structure.sites import Sites, bare, has_papers_queues
from queuesplit.structure.theorem import Theorem
from queuesplit.studies.survival import Survival

_GAP = 1e-4
# A smaller loss is too close to the gap to count. Shrinking gives up no loss below the second figure.
_LEAST_LOSS, _CLEAR_LOSS = 1e-3, 1e-2
_MOST_DRAWS = 2_000
# One solve may take this share of the time limit, or 2 s.
_SOLVE_SHARE = 0.1
_SHARE, _MEAN, _SCV, _COST = range(4)


@interruptible()
def counterexample(
    theorem: str | int | Theorem, problem: Problem, *, time_limit: float | None = 60, seed: int = 0
) -> Problem | None:
    """A problem whose optimum beats the theorem's best candidate by at least 0.1%, or None if none is found.

    Both values are proved. Only the types differ from `problem`: they bring the same work, and are as few and as round
    as the time allows. They meet the assumptions of a theorem of your own, and those of a built-in one that the
    problem's types meet. So to drop Assumption 1, start from types that break it.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"counterexample got a {type(problem).__name__}. Give a theorem, and then a Problem.")
    settings = Settings(time_limit=math.inf if time_limit is None else time_limit, seed=seed)
    found = counterexample_with_loss(theorem, problem, settings)
    return found and found[0]


def counterexample_with_loss(theorem: Any, problem: Problem, settings: Settings) -> tuple[Problem, float] | None:
    """The loss is a fraction of the optimum, or inf if no candidate has a plan."""
    search = _Search(find(theorem), problem, replace(settings, gap=_GAP))
    if (table := search.find()) is None:
        return None
    table = search.shrink(table)
    return table.posed(problem), search.losses[table]


@dataclass(frozen=True, eq=False)
class _Table:
    """Types as their share of the work, mean, SCV and cost, each of which can change without the others."""

    numbers: Floats
    names: tuple[str, ...] | None

    @classmethod
    def of(cls, types: Types) -> Self:
        scv = np.maximum(types.second_moment / types.mean**2 - 1, 0)
        numbers = np.column_stack([types.rate * types.mean / types.work, types.mean, scv, types.cost])
        return cls(numbers, types.given_names and tuple(types.given_names))

    def posed(self, problem: Problem) -> Problem:
        share, mean, scv, cost = self.numbers.T
        columns = share * problem.types.work / mean, mean, mean**2 * (1 + scv), cost
        rate, mean, second_moment, cost = ([_digits(number, 13) for number in column] for column in columns)
        return problem.replace(types=Types(rate, mean, second_moment, cost=cost, names=self.names))

    def only(self, rows: Any) -> Self:
        numbers = self.numbers[rows]
        numbers[:, _SHARE] /= numbers[:, _SHARE].sum() or 1.0
        return type(self)(numbers, self.names and tuple(self.names[row] for row in rows))

    def changed(self, row: int, column: int, value: float) -> Self:
        """The largest share makes up for a change in another."""
        numbers = self.numbers.copy()
        if column == _SHARE:
            numbers[numbers[:, _SHARE].argmax(), _SHARE] += numbers[row, _SHARE] - value
        numbers[row, column] = value
        return replace(self, numbers=numbers)


class _Search:
    def __init__(self, theorem: Theorem, problem: Problem, settings: Settings) -> None:
        self._problem, self._given = problem, _Table.of(problem.types)
        self._settings = replace(settings, theorem=theorem)
        self._rng, self._assumptions = np.random.default_rng(settings.seed), _assumptions(theorem, problem)
        self._has_costs = isinstance(theorem, CostOrder) or len(set(problem.types.cost)) > 1
        self._budget, self._solved = KernelBudget(settings.time_limit), False
        self._refusal: InputError | None = None
        self.losses: dict[_Table, float] = {}
        if problem.extension is not None:
            from queuesplit.models.formulation.build import build_model

            build_model(problem)  # An extension that fails on the user's own types is the user's error.

    def find(self) -> _Table | None:
        """Once some types show a loss that is too small, every other draw is near the best of them."""
        best, most = None, 0.0
        for number, table in enumerate(islice(self._draws(), _MOST_DRAWS)):
            table = self._near(best) if best and number % 2 else table
            if self._first([table], _LEAST_LOSS):
                return table
            if self._budget.expired:
                break
            if self.losses[table] > most:
                best, most = table, self.losses[table]
        if self._refusal and not self._solved:
            raise self._refusal
        return None

    def shrink(self, table: _Table) -> _Table:
        """Fewer types first, and then rounder numbers."""
        while smaller := self._first(_with_fewer_types(table), _LEAST_LOSS):
            table = smaller
        # Small draws are round already, and often lose more than what is left of a large table.
        draws = 50 if has_papers_queues(self._problem) else 10
        small = (self._drawn(size, rounded=True) for size in range(2, min(len(table.numbers), 6)) for _ in range(draws))
        table = self._first(small, _LEAST_LOSS) or table
        enough = max(_LEAST_LOSS, min(self.losses[table] / 2, _CLEAR_LOSS))
        for column in (_COST, _SCV, _MEAN, _SHARE) * 2:
            for row in np.argsort(table.numbers[:, _SHARE]).tolist():
                table = self._first(_rounder(table, row, column), enough) or table
        return table

    def _first(self, tables: Iterable[_Table], least: float) -> _Table | None:
        """The first with at least this loss, while there is time."""
        for table in takewhile(lambda _: not self._budget.expired, tables):
            self.losses[table] = self._loss(table)
            if self.losses[table] >= least:
                return table
        return None

    def _loss(self, table: _Table) -> float:
        """What the theorem is proved to cost on these types, or 0."""
        try:
            problem = table.posed(self._problem)
            if any(fails(problem) for fails in self._assumptions):
                return 0.0
            # Under Assumption 1 "auto" takes the chain, which rests on Theorem 6 and so cannot test it.
            general = "search" if has_papers_queues(problem) and not problem.constraints else "auto"
            best = self._solve(general, problem)
            within = best.status != "optimal" or self._has_candidate_for(problem, best)
            structured = None if within else self._solve("structured", problem)
            self._solved = True
            if structured is None or not structured.settled:
                return 0.0
            survival = Survival(structured, best)
            return survival.loss if survival.verdict == "fails" else 0.0
        except InputError as error:  # A constraint or the extension names a type that is not there.
            self._refusal = self._refusal or error
            return 0.0

    def _has_candidate_for(self, problem: Problem, best: Solution) -> bool:
        """A look at the first candidates, which mostly spares a second solve."""
        candidates = choose(problem, self._settings.theorem).source(problem).candidates(problem)
        used = np.any([plan.served for plan in best.blocks.values() or [best.plan]], axis=0)  # type: ignore[union-attr]
        return bool(checked_masks([*islice(candidates, _MOST_DRAWS), ~used], problem)[:, used].all(axis=1).any())

    def _solve(self, method: str, problem: Problem) -> Any:
        seconds = min(self._budget.left, max(_SOLVE_SHARE * self._budget.limit, 2.0))
        return run(method, problem, replace(self._settings, time_limit=seconds))

    def _draws(self) -> Iterator[_Table]:
        n, k = len(self._given.numbers), self._problem.queues
        sizes = sorted({*range(3, k + 4), *([n] if n <= 12 or self._problem.constraints else [])})
        yield self._given
        for number, size in enumerate(cycle(sizes)):
            yield self._drawn(size, rounded=number // len(sizes) % 2 == 0)

    def _drawn(self, size: int, rounded: bool) -> _Table:
        """Means stay near the given ones, since the limits and prices of the problem are in their units."""
        rng, given = self._rng, self._given
        means = np.log(given.numbers[:, _MEAN])
        mean = np.sort(np.exp(rng.uniform(means.min() - 1.5, means.max() + 1.5, size)))
        share = np.maximum(rng.dirichlet(np.full(size, rng.choice([0.5, 2]))), 0.001)
        cost = 10 ** rng.uniform(-1, 1, size) if self._has_costs else np.full(size, given.numbers[0, _COST])
        names = given.names and (*given.names, *(f"new type {i}" for i in range(size)))[:size]
        table = _Table(np.column_stack([share / share.sum(), mean, _scvs(rng, mean), cost]), names)
        for column in (_MEAN, _SCV, _COST) if rounded else ():
            table.numbers[:, column] = [_one_two_five(number) for number in table.numbers[:, column]]
        return table

    def _near(self, table: _Table) -> _Table:
        factors = self._rng.lognormal(0, 0.3, table.numbers.shape)
        factors[:, _COST] **= self._has_costs
        return replace(table, numbers=table.numbers * factors).only(list(range(len(factors))))


def _assumptions(theorem: Theorem, problem: Problem) -> list[Callable[[Problem], str | None]]:
    """Each says why a problem is of no use as a counterexample."""
    if type(theorem) not in map(type, THEOREMS):
        return [theorem.obstacle]

    def ordered_without_costs(one: Problem) -> str | None:
        types = Types(one.types.rate, one.types.mean, one.types.second_moment)
        return assumptions.ordered(Sites.of(bare(one).replace(types=types, constraints=())))

    known: list[Callable[[Problem], str | None]] = [lambda one: theorem.obstacle(bare(one))]
    if isinstance(theorem, ConsecutiveBlocks):
        known += [lambda one: assumptions.ordered(Sites.of(bare(one))), ordered_without_costs]
    return [fails for fails in known if not fails(problem)]


def _scvs(rng: Generator, mean: Floats) -> Floats:
    """Exponential, or meeting Assumption 1, or arbitrary, so that some draws meet any theorem's assumptions."""
    scv = 10 ** rng.uniform(-1.5, 1.5, len(mean))
    return [np.ones(len(mean)), np.maximum(np.sort(mean * (1 + scv)) / mean - 1, 0), scv, scv][rng.integers(4)]


def _with_fewer_types(table: _Table) -> Iterator[_Table]:
    """Every other type, and then all but one, which is the smallest first."""
    rows = list(range(len(table.numbers)))
    if len(rows) > 6:
        yield from (table.only(rows[start::2]) for start in (0, 1))
    for dropped in np.argsort(table.numbers[:, _SHARE]) if len(rows) > 1 else ():
        yield table.only([row for row in rows if row != dropped])


def _rounder(table: _Table, row: int, column: int) -> Iterator[_Table]:
    """The table with one number ever less round, until that is the number itself."""
    number = table.numbers[row, column]
    if column == _SHARE:
        if row == table.numbers[:, _SHARE].argmax():
            return
        options = [step * max(1, round(number / step)) for step in (0.1, 0.05, 0.01, 0.001)]
    else:
        plainest = {_MEAN: [], _SCV: [1.0, 0.0], _COST: [1.0]}[column]
        # A mean of 1, 2 or 5 leaves the rate round too.
        near = [_one_two_five(number * factor) for factor in (1, 0.5, 2)]
        options = [*plainest, *near, _digits(number, 1), _digits(number, 2)]
        options = [one for one in options if one in plainest or not math.isclose(number, near[0])]
    for option in dict.fromkeys(options):
        if math.isclose(option, number, abs_tol=1e-12 * (column == _SCV)):
            return
        yield table.changed(row, column, option)


def _one_two_five(number: float) -> float:
    """The nearest of 1, 2, 5, 10, 20, …, on a scale of logarithms."""
    return _digits(10 ** (round(3 * math.log10(number)) / 3), 1) if number > 0 else 0.0


def _digits(number: float, count: int) -> float:
    return float(f"{number:.{count}g}")
