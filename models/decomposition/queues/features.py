"""A queue's parts of the rows as features: a variable, a term, or a variable times a term."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from queuesplit.models.decomposition.algebra.graph import Combination, Node, add, factors
from queuesplit.models.decomposition.queues.sums import Forms, forms_read
from queuesplit.models.decomposition.rows.definitions import Definitions
from queuesplit.models.decomposition.rows.translation import Queue
from queuesplit.models.decomposition.tape import TIMES

FEW_SUMS, MOST_SUMS = 5, 8
"""For each block. Each sum costs the pricer a factor of about 10, so with more than the most it proves nothing."""
MOST_SWITCHES = 2
MULTIPLIERS = ("routing", "weight_share")
NATURAL_SUMS = ("work", "moment_share", "spare_share", "capacity", "servers")


def distributed(definitions: Definitions, formula: Node) -> Combination:
    """x·(wait + own service) as x·wait + x·service, so that all types share the same few terms."""
    operands = list(formula.operands if formula.operation == TIMES else ())
    sums = [factor for factor in operands if _differs_by_type(definitions, factor)]
    if len(sums) != 1:
        return dict(definitions.flat(formula))
    operands.remove(sums[0])
    total: Combination = {}
    for part, weight in definitions.flat(sums[0]).items():
        for product, factor in definitions.graph.product(*operands, *filter(None, [part])).parts().items():
            add(total, {None: 1.0} if product is None else distributed(definitions, product), weight * factor)
    return total


def _differs_by_type(definitions: Definitions, factor: Node) -> bool:
    """Whether the factor is a sum that comes with other weights too, or that has shares as multipliers."""
    parts = definitions.flat(factor)
    if factor in parts or definitions.is_affine(factor):
        return False
    inner = (each for part in parts if part and part.operation == TIMES for each in part.operands)
    variants = definitions.graph.linear_factors.get(factor.operands, ())
    return len(variants) > 2 or any(definitions.role.get(each) in MULTIPLIERS for each in inner)


def crowding(definitions: Definitions, queue: Queue, formulas: Sequence[Node]) -> dict[Node, bool]:
    """The formulas that would give the queue too many sums, each with whether it is small enough to stand apart."""
    forms, blocks = Forms(definitions, queue.variables, np.ones(len(queue.variables))), definitions.blocks[queue]
    split = split_products(definitions, forms, formulas)
    reads = {term: list(forms_read(definitions, [term])) for term in dict.fromkeys(term for _, term in split.values())}
    small = {formula for formula in formulas if _is_small(definitions, formula)}
    few = FEW_SUMS - (len(small) > 2)  # A formula of each share is quicker apart, even for few types.
    if len(forms.independent(node for each in reads.values() for node in each)) <= few * blocks:
        return {}
    found, basis = {}, list[Node]()
    for formula in sorted(formulas, key=lambda formula: len(reads[split[formula][1]])):
        if formula in small:
            found[formula] = True
        elif len(wider := forms.independent([*basis, *reads[split[formula][1]]])) <= MOST_SUMS * blocks:
            basis = wider
        else:
            found[formula] = False
    return found


def _is_small(definitions: Definitions, formula: Node) -> bool:
    variables = definitions.variables_in(formula)
    return len(variables) <= 2 and all(definitions.role.get(node) not in NATURAL_SUMS for node in variables)


def split_products(
    definitions: Definitions, forms: Forms, formulas: Sequence[Node]
) -> dict[Node, tuple[Node | None, Node]]:
    """Each formula as an affine multiplier, or None, and a term. A multiplier needs no sum of its own."""
    graph, role = definitions.graph, definitions.role
    affine = {formula: [factor for factor in factors(formula) if definitions.is_affine(factor)] for formula in formulas}
    uses = Counter(factor for each in affine.values() for factor in each)
    nonlinear = (factor for formula in formulas for factor in factors(formula) if factor not in uses)
    natural = [node for node in role if role[node] in NATURAL_SUMS and forms.covers(node)]
    # A binary only doubles the boxes, and inside the term it switches off a pole, as a multiplier cannot.
    switches = {part for factor in uses for part in definitions.flat(factor) if part and part.binary} - role.keys()
    natural += sorted(switches, key=lambda node: node.position) if len(switches) <= MOST_SWITCHES else []
    inside = forms.independent([*natural, *forms_read(definitions, nonlinear)])
    costly = {factor: role.get(factor) in MULTIPLIERS or not forms.spanned(inside, factor) for factor in uses}

    def without(formula: Node, multiplier: Node) -> Node:
        rest = list(formula.operands)
        rest.remove(multiplier)
        return graph.product(*rest)

    split: dict[Node, tuple[Node | None, Node]] = {}
    for formula in formulas:
        if choices := [factor for factor in affine[formula] if costly[factor]]:
            multiplier = min(choices, key=lambda factor: (uses[factor], role.get(factor) not in MULTIPLIERS))
            split[formula] = multiplier, without(formula, multiplier)
    terms = {term for _, term in split.values()} | {formula for formula in formulas if formula not in split}
    for formula in formulas:
        known = ((factor, rest) for factor in affine[formula] if (rest := without(formula, factor)) in terms)
        split[formula] = split.get(formula) or next(known, (None, formula))
    return split
