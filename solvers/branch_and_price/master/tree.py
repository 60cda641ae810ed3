"""Branch and bound over regions, the lowest estimate first."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Values
from queuesplit.solvers.branch_and_price.master.branching import Candidate, PseudoCosts, candidates
from queuesplit.solvers.branch_and_price.master.cell_generation import CellGeneration
from queuesplit.solvers.branch_and_price.master.generation import PATIENCE, Bound, ColumnGeneration, Context, Start
from queuesplit.solvers.branch_and_price.master.mixture import Mixture, dealt_out
from queuesplit.solvers.branch_and_price.master.region import Branch, Region
from queuesplit.solvers.branch_and_price.pricing.pricer import CellPricer

_ROUNDS, _ROOT_ROUNDS = 40, 400
"""After so many, a branch gains more than further rounds."""
_BOXES = 100_000
"""For one group's proof, before a branch is tried instead."""
_UNPROVED_ROUNDS = 60
_PROVING_SHARE = 0.1
"""Of the effort, for bounds on nodes that stay open. Only a run that ends early needs them."""


class Plans(Protocol):
    @property
    def value(self) -> float:
        """The least objective of a plan that is known, or inf."""

    @property
    def least(self) -> Values | None:
        """That plan."""

    def look(self, near: Values, settled: bool, effort: float) -> None:
        """Try to make a plan of the master's solution. It is `settled` if no branch could change it much."""


class Rules(Protocol):
    """What a caller knows of its constraints beyond the decomposition."""

    def narrowed(self, region: Region) -> Region:
        """The same plans in smaller ranges."""

    def candidates(self, region: Region, near: Values, multipliers: Floats) -> Iterator[Candidate]:
        """Branches that cut off a solution which breaks such a constraint."""


@dataclass(eq=False)
class TreeNode:
    region: Region
    parent: "TreeNode | None"
    start: Start | None
    estimate: float
    """What its bound would be, as far as is known."""
    lower: float = -math.inf
    """Proved, here or above or on both sides."""
    bound: Bound | None = None
    branch: Branch | None = None
    sides: list["TreeNode"] = field(default_factory=list)
    sequel: Branch | None = None
    """How it is split if it does not close."""
    made_by: Candidate | None = None
    provable: bool = False
    """Whether `start` has multipliers that give about `estimate`."""


class RegionTree:
    def __init__(
        self, context: Context, plans: Plans, start: Start, gap: float, cutoff: float, rules: Rules | None
    ) -> None:
        """No bound above `cutoff` is asked for."""
        self._context, self._plans, self._gap, self._cutoff = context, plans, gap, cutoff
        self._rules = rules
        self._generation = CellGeneration if isinstance(context.pricers[0], CellPricer) else ColumnGeneration
        self.root = TreeNode(self._narrowed(Region.root(context.rows.form, context.pricers)), None, start, -math.inf)
        self._heap: list[tuple[float, int, TreeNode]] = []
        self._pseudo_costs, self._made = PseudoCosts(), 0
        self._current: tuple[TreeNode, Iterator[None]] | None = None
        self._proving = 0.0
        self._push(self.root)

    @property
    def finished(self) -> bool:
        return self.root.lower >= self._goal or not (self._heap or self._current)

    @property
    def estimate(self) -> float:
        """What the bound would be if the open nodes' estimates were proved."""
        nodes = [*(entry[2] for entry in self._heap[:1]), *(self._current or ())[:1]]
        return min((node.estimate for node in nodes), default=self.root.lower)

    @property
    def _precision(self) -> float:
        return max(0.98 * self._gap * self._unit, 1e-10)

    @property
    def _goal(self) -> float:
        """A region with this bound can hold no plan that is better by more than the gap."""
        value = self._plans.value
        allowed = max(0.98 * self._gap * abs(value), 1e-10) if value < math.inf else 0.0
        return min(value - allowed, self._cutoff)

    @property
    def _unit(self) -> float:
        """The size of the objective."""
        sizes = (abs(self._plans.value), min(abs(self.root.estimate), 1.0))
        return next((max(size, 1e-6) for size in sizes if size < math.inf), 1.0)

    def step(self) -> None:
        """One round on the most promising node, or a proof for the node that holds the lower bound down."""
        before = self._context.effort
        if self._proving < _PROVING_SHARE * (before - _UNPROVED_ROUNDS) and self.raise_lower():
            self._proving += self._context.effort - before + 1
            return
        if self._current is None:
            node = heapq.heappop(self._heap)[2]
            self._current = node, self._rounds(node)
        if next(self._current[1], True):
            self._current = None

    def raise_lower(self) -> bool:
        """Prove most of an estimate, on the way to the leaf with the least bound. Returns False if there is none."""
        path = [self.root]
        while path[-1].sides:
            path.append(min(path[-1].sides, key=lambda side: (side.lower, side.estimate)))
        lower, goal = self.root.lower, self._goal

        def aim(node: TreeNode) -> float:
            return min(node.estimate, goal) - 0.1 * min(max(goal - node.estimate, self._precision), 0.1 * self._unit)

        worthwhile = lower + 0.2 * (goal - lower) if math.isfinite(goal - lower) else lower
        useful = [node for node in path if node.provable and aim(node) > worthwhile]
        if not useful:
            return False
        node = useful[0]
        assert node.start is not None
        node.provable = False
        generation = self._generation(self._context, node.region, node.start, self._unit, self._precision)
        allowance = node.estimate - aim(node)
        for _ in range(8):
            estimate = min(node.estimate, generation.lagrangian(node.start.multipliers))
            if estimate - allowance <= lower or self._context.budget.expired:
                break
            if bound := generation.prove(node.start.multipliers, estimate - allowance, _BOXES):
                self._record(node, bound)
                break
            allowance *= 1.5
        return True

    def _rounds(self, node: TreeNode) -> Iterator[None]:
        """Close or split the node. It pauses after each round, so that the run can end there and go on later."""
        context, inherited, boxes = self._context, node.estimate, _BOXES
        if node.lower >= self._goal:
            return
        assert node.start is not None
        context.work["nodes"] += 1
        generation = self._generation(context, node.region, node.start, self._unit, self._precision)
        patience, most = (PATIENCE, _ROUNDS) if node.parent else (generation.first_patience, _ROOT_ROUNDS)
        for number in range(1, 10 * most):
            goal, unit = self._goal, self._unit
            converged = generation.round(goal, patience, goal == math.inf or not node.parent) or number % most == 0
            if math.isfinite(generation.estimate) and (generation.estimate > node.estimate or not node.provable):
                node.estimate, node.start, node.provable = generation.estimate, generation.start(), True
            bound, before = None, generation.estimate
            if goal < math.inf and (generation.worth_proving(goal) or (converged and before > goal)):
                bound = generation.prove(generation.multipliers, goal, boxes)
                converged = generation.estimate == before and not context.budget.expired
                node.estimate = min(node.estimate, generation.estimate)
            elif goal == math.inf and generation.relaxed.breach > 10 * unit:
                bound = generation.refute(boxes)
            if bound:
                if generation.relaxed.value < self._plans.value - 0.02 * self._precision:
                    self._candidates(generation, 0.0)
                self._learn(node, inherited, min(generation.relaxed.value, goal + (goal - inherited)))
                self._record(node, bound)
                node.start, node.provable = None, False
                return
            if converged and not node.parent and node.lower == -math.inf and not context.budget.expired:
                # The whole tree rests on the root's columns, so see that the heuristics missed none.
                before = generation.estimate
                aim = min(before, goal) - max(self._precision, 0.1 * min(abs(goal - before), 0.1 * unit))
                if bound := generation.prove(generation.multipliers, aim, boxes):
                    self._record(node, bound)
                converged = generation.estimate == before or number > most
            if converged or (node.parent is None and number % generation.look_every == 0):
                found = self._candidates(generation, patience)
                gained = 0.0 if goal == self._goal else goal - self._goal
                if converged and (not gained or gained <= patience * min(goal - generation.relaxed.value, unit)):
                    if found or node.sequel:
                        self._learn(node, inherited, generation.relaxed.value)
                        node.estimate = max(generation.estimate, inherited)
                        node.start = generation.start()
                        self._split(node, max(found, key=self._pseudo_costs.expected, default=None))
                        return
                    if not patience and boxes > 30 * _BOXES:
                        break
                    patience, boxes = 0.0, 4 * boxes
            yield None
        node.estimate, node.start, node.provable = generation.estimate, generation.start(), True
        goal = min(node.estimate, self._goal) - self._precision
        if math.isfinite(goal) and (bound := generation.prove(generation.multipliers, goal, _BOXES)):
            self._record(node, bound)

    def _candidates(self, generation: ColumnGeneration, patience: float) -> list[Candidate]:
        """The branches that would cut off the master's solution. On the way, that solution is tried as a plan."""
        context, rough = self._context, generation.relaxed.error
        relaxed = generation.refine(min(1e-3 * rough, 0.01 * self._precision))
        mixtures = [Mixture.of(pool, 1e-3 if patience else 1e-6) for pool in generation.pools]
        if not all(len(mixture.weights) for mixture in mixtures):
            return []
        found = list(candidates(context, generation, relaxed, mixtures, self._unit))
        near = dealt_out(context.rows.form, mixtures, relaxed.shared)
        if self._rules:
            found += self._rules.candidates(generation.region, near, relaxed.multipliers)
        if (lead := self._plans.value - relaxed.value) > 0:
            settled = all(candidate.score < 0.3 * min(lead, 0.03 * self._unit) for candidate in found)
            self._plans.look(near, settled, context.effort)
        return found

    def _learn(self, node: TreeNode, inherited: float, value: float) -> None:
        if node.made_by and math.isfinite(value - inherited):
            self._pseudo_costs.learn(
                node.made_by, max(value - inherited, 0.01 * min(self._goal - inherited, self._unit))
            )

    def _split(self, node: TreeNode, candidate: Candidate | None) -> None:
        """After a branch on alike queues, sequels count those on each side, so that no plan is in two regions."""
        if node.sequel or candidate is None:
            sides = self._sides(node, node.sequel)
        else:
            sides = []
            for side in self._sides(node, candidate.branch):
                sides += self._sides(side, side.sequel) if side.sequel else [side]
            for side in sides:
                side.made_by = None if side.sequel else candidate
        for side in sides:
            self._push(side)

    def _sides(self, node: TreeNode, branch: Branch | None) -> list[TreeNode]:
        assert branch is not None
        node.branch = branch
        for upper in (False, True):
            side = TreeNode(
                self._narrowed(node.region.side(branch, upper)), node, node.start, node.estimate, node.lower
            )
            side.sequel = None if side.region.empty else branch.sequel(upper)
            node.sides.append(side)
        return node.sides

    def _narrowed(self, region: Region) -> Region:
        return self._rules.narrowed(region) if self._rules else region

    def _push(self, node: TreeNode) -> None:
        if node.region.empty:
            self._raise(node, math.inf)
        else:
            self._made += 1
            heapq.heappush(self._heap, (node.estimate, -self._made, node))

    def _record(self, node: TreeNode, bound: Bound) -> None:
        if bound.value > node.lower:
            node.bound = bound if self._context.record else None
            self._raise(node, bound.value)

    def _raise(self, node: TreeNode, lower: float) -> None:
        """A bound holds below its node too, and may raise those above it."""
        below = [node]
        while below:
            if (next_node := below.pop()).lower < lower:
                next_node.lower = lower
                below += next_node.sides
        above = node.parent
        while above and (least := min(side.lower for side in above.sides)) > above.lower:
            above.lower, above = least, above.parent
