"""A queue's parts of the rows as features: a variable, a term, or a variable times a term."""

from collections import Counter
from collections.abc import Sequence

from queuesplit.models.decomposition.definitions import Definitions
from queuesplit.models.decomposition.graph import Node, factors
from queuesplit.models.decomposition.sums import Forms, forms_read

MULTIPLIERS = ("routing", "weight_share")
NATURAL_SUMS = ("work", "moment_share", "spare_share", "capacity", "servers")


def split_products(
    definitions: Definitions, forms: Forms, formulas: Sequence[Node]
) -> dict[Node, tuple[Node | None, Node]]:
    """Each formula as an affine multiplier, or None, and a term. A multiplier needs no sum of its own."""
    graph, role = definitions.graph, definitions.role
    affine = {formula: [factor for factor in factors(formula) if definitions.is_affine(factor)] for formula in formulas}
    uses = Counter(factor for each in affine.values() for factor in each)
    nonlinear = (factor for formula in formulas for factor in factors(formula) if factor not in uses)
    natural = [node for node in role if role[node] in NATURAL_SUMS and forms.covers(node)]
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
