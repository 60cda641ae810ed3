"""Branch and bound over regions, the lowest estimate first."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Values
from queuesplit.solvers.branch_and_price.master.branching import BranchCandidate, PseudoCosts, candidates
from queuesplit.solvers.branch_and_price.master.caps import caps
from queuesplit.solvers.branch_and_price.master.cell_generation import CellGeneration
from queuesplit.solvers.branch_and_price.master.generation import PATIENCE, Bound, ColumnGeneration, Context, Start
from queuesplit.solvers.branch_and_price.master.mixture import Mixture, dealt_out
from queuesplit.solvers.branch_and_price.master.region import Branch, Region
from queuesplit.solvers.branch_and_price.pricing.pricer import CellPricer

_ROUNDS, _ROOT_ROUNDS = 40, 400
"""After so many, a branch gains more than further rounds."""
_BOXES = 100_000
"""For one group's proof at first. The limit follows the largest proof so far."""
_STAGE_GROWTH, _MOST_STALLS = 100, 6
_LAST_TRIES = 3
"""So many times a node that offers no branch is solved again, to full precision."""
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


class BranchingRules(Protocol):
    """What a caller knows of its constraints beyond the decomposition."""

    def narrowed(self, region: Region) -> Region:
        """The same plans in smaller ranges."""

    def candidates(self, region: Region, near: Values, multipliers: Floats) -> Iterator[BranchCandidate]:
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
    made_by: BranchCandidate | None = None
    stalls: int = 0
    """How many branches in a row above it gained nothing. The fault may lie with too few rounds, so it gets more."""
    provable: bool = False
    """Whether `start` has multipliers that give about `estimate`."""


class RegionTree:
    def __init__(
        self, context: Context, plans: Plans, start: Start, gap: float, cutoff: float, rules: BranchingRules | None
    ) -> None:
        """No bound above `cutoff` is asked for."""
        self._context, self._plans, self._gap, self._cutoff = context, plans, gap, cutoff
        self._rules = rules
        cells = any(isinstance(pricer, CellPricer) for pricer in context.pricers)
        self._generation = CellGeneration if cells else ColumnGeneration
        self.root = TreeNode(self._narrowed(Region.root(context.rows.form, context.pricers)), None, start, -math.inf)
        self._heap: list[tuple[float, int, TreeNode]] = []
        self._pseudo_costs, self._made = PseudoCosts(), 0
        self._current: tuple[TreeNode, Iterator[None]] | None = None
        self._given_up: list[tuple[float, TreeNode]] = []
        self._proving, self._boxes = 0.0, _BOXES
        self._capped_at = math.nan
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
        value, estimate = self._plans.value, self.root.estimate
        if value < math.inf:  # A first plan may be many times too dear.
            return max(min(value, 3 * estimate) if estimate > 1e-3 * abs(value) else abs(value), 1e-6)
        return max(min(abs(estimate), 1.0), 1e-6)

    def step(self) -> None:
        """One round on the most promising node, or a proof for the node that holds the lower bound down."""
        before = self._context.effort
        if self._proving < _PROVING_SHARE * (before - _UNPROVED_ROUNDS) and self._raise_lower():
            self._proving += self._context.effort - before + 1
            return
        if self._current is None:
            node = heapq.heappop(self._heap)[2]
            self._current = node, self._rounds(node)
        if next(self._current[1], True):
            self._current = None
        if not (self._heap or self._current):
            self._reopen()

    def _raise_lower(self) -> bool:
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
        generation, slack, node.provable = self._generation_at(node), node.estimate - aim(node), False
        for _ in range(8):
            level = min(node.estimate, generation.lagrangian(generation.multipliers)) - slack
            if level <= lower or self._context.budget.expired or self._prove(node, generation, level, _BOXES):
                break
            slack *= 10 if generation.out_of_boxes else 1.5
        return True

    def _rounds(self, node: TreeNode) -> Iterator[None]:
        """Close or split the node. It pauses after each round, so that the run can end there and go on later."""
        if node.lower >= self._goal:
            return
        self._context.work["nodes"] += 1
        self._renew_caps()
        generation, inherited, first_goal = self._generation_at(node), node.estimate, self._goal
        if bound := generation.refute_a_group(self._boxes):
            self._record(node, bound)
            return
        patience, most = (
            (PATIENCE * 0.3 ** max(node.stalls - 2, 0), _ROUNDS)
            if node.parent
            else (generation.first_patience, _ROOT_ROUNDS)
        )
        last_tries = _LAST_TRIES
        for number in range(1, 10 * most):
            goal = self._goal
            converged = generation.run_round(goal, patience, goal == math.inf or not node.parent) or number % most == 0
            if math.isfinite(generation.estimate) and (generation.estimate > node.estimate or not node.provable):
                node.estimate, node.start, node.provable = generation.estimate, generation.start(), True
            before = generation.estimate
            yield from self._try_to_prove(node, generation, goal, converged)
            if node.lower >= goal:
                self._close(node, generation, inherited)
                return
            # A proof that failed may have found columns, and then the rounds go on.
            converged &= (generation.estimate == before or number > most) and not self._context.budget.expired
            if converged or (node.parent is None and number % generation.look_every == 0):
                found = self._candidates(generation, patience)
                gained = 0.0 if goal == self._goal else goal - self._goal
                if converged and (not gained or gained <= patience * min(goal - generation.relaxed.value, self._unit)):
                    if found or node.sequel:
                        self._learn(node, inherited, generation.relaxed.value)
                        node.estimate, node.start = max(generation.estimate, inherited), generation.start()
                        stalled = node.estimate - inherited < 0.01 * min(goal - inherited, self._unit)
                        node.stalls = min(node.stalls + 1, _MOST_STALLS) if stalled else 0
                        node.region = generation.narrowed(self._goal)
                        self._split(node, max(found, key=self._pseudo_costs.expected, default=None))
                        if node.region is not generation.region:  # A closed node stands for what was cut off.
                            node.sides.append(TreeNode(generation.region, node, None, self._goal, self._goal))
                        return
                    if not last_tries:
                        break
                    patience, last_tries = 0.0, last_tries - 1
            yield None
        node.estimate, node.start, node.provable = generation.estimate, generation.start(), True
        if math.isfinite(goal := min(node.estimate, self._goal) - self._precision):
            self._prove(node, generation, goal, self._boxes)
        self._given_up.append((first_goal, node))

    def _reopen(self) -> None:
        """A node that was given up may close once a new plan has lowered the goal."""
        goal = self._goal
        for its_goal, node in self._given_up:
            if node.lower < goal < its_goal:
                self._push(node)
        self._given_up = [entry for entry in self._given_up if entry[0] <= goal]

    def _renew_caps(self) -> None:
        """Only between nodes, so that a node's columns stay columns. A plan's value narrows only shared variables."""
        form = self._context.rows.form
        value = self._plans.value if form.shared.ranges.size else math.inf
        if value != self._capped_at:
            self._capped_at = value
            for pricer, its in zip(self._context.pricers, caps(form, value), strict=True):
                pricer.cap(its)

    def _generation_at(self, node: TreeNode) -> ColumnGeneration:
        assert node.start is not None
        return self._generation(self._context, node.region, node.start, self._unit, self._precision)

    def _try_to_prove(
        self, node: TreeNode, generation: ColumnGeneration, goal: float, converged: bool
    ) -> Iterator[None]:
        """Prove the goal if the estimate has passed it, or that there is no plan, or else the root's first bound."""
        estimate, aim = generation.estimate, -math.inf
        if goal == math.inf and (bound := generation.refute(self._boxes)):
            self._record(node, bound)
        elif goal < math.inf and (generation.worth_proving(goal) or (converged and estimate > goal)):
            aim = goal
        elif converged and (generation.cheap_proofs or (not node.parent and node.lower == -math.inf)):
            # The whole tree rests on the root's columns, so there at least see that the heuristics missed none.
            aim = min(estimate, goal) - max(self._precision, 0.1 * min(abs(goal - estimate), 0.1 * self._unit))
        if (
            aim > node.lower
            and math.isfinite(aim)
            and not self._prove(node, generation, aim, self._boxes)
            and generation.out_of_boxes
        ):
            # A branch would leave the proofs more slack, unless the columns already agree.
            slack = max(estimate - aim, self._precision)
            if not node.parent or all(each.score < 10 * slack for each in self._candidates(generation, PATIENCE)):
                yield from self._prove_by_stages(node, generation, aim)
        node.estimate = min(node.estimate, generation.estimate)

    def _prove_by_stages(self, node: TreeNode, generation: ColumnGeneration, aim: float) -> Iterator[None]:
        """Each stage leaves a quarter of the slack of the last, so that a run which is stopped has a bound."""
        while node.lower < (aim := min(aim, self._goal)):
            slack = min(generation.estimate - node.lower, 0.5 * self._unit) / 4
            goal = aim if generation.estimate - aim > 0.5 * slack else generation.estimate - slack
            if self._prove(node, generation, goal, _STAGE_GROWTH * self._boxes):
                yield None
            elif self._context.budget.expired:
                yield None  # The stage is repeated if the run is resumed.
            else:
                return

    def _prove(self, node: TreeNode, generation: ColumnGeneration, goal: float, most: int) -> bool:
        before = self._context.work["boxes"]
        if bound := generation.prove(generation.multipliers, goal, most):
            self._boxes = max(self._boxes, self._context.work["boxes"] - before)
            self._record(node, bound)
        return bound is not None

    def _close(self, node: TreeNode, generation: ColumnGeneration, inherited: float) -> None:
        """Its solution may still be a plan that is better by less than the gap."""
        value, goal = generation.relaxed.value, self._goal
        if value < self._plans.value - 0.02 * self._precision and node.lower < math.inf:
            self._candidates(generation, 0.0)
        self._learn(node, inherited, min(value, goal + (goal - inherited)))
        node.start, node.provable = None, False

    def _candidates(self, generation: ColumnGeneration, patience: float) -> list[BranchCandidate]:
        """The branches that would cut off the master's solution. On the way, that solution is tried as a plan."""
        context, rough = self._context, generation.relaxed.error
        relaxed = generation.refine(0.01 * rough if patience else min(1e-3 * rough, 0.01 * self._precision))
        # A column of little weight is noise, unless what the node lacks is as little.
        lacking = (self._goal - relaxed.value) / self._unit if patience else 0.0
        mixtures = [Mixture.of(pool, min(max(0.3 * lacking, 1e-6), 1e-3)) for pool in generation.pools]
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

    def _split(self, node: TreeNode, candidate: BranchCandidate | None) -> None:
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
            side.stalls = node.stalls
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
