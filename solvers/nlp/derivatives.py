"""Pyomo expressions as straight-line Python, with exact sparse first and second derivatives.

An expression becomes an affine form over variables and nonlinear nodes. Gradients run forward through the nodes.
One backward sweep gives each node's weight in the Lagrangian, and the Hessian is the sum over the nodes of
weight × curvature × the outer product of the operands' gradients.

The generated text holds only numbers and names made here, never text from the model.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core import expr as pyomo_expr

from queuesplit.models.queues.whole_servers import is_erlang_c, smooth_erlang_c

Term = float | str
"""A number, or the name of a value in the generated code."""
Form = dict[int | None, float]
"""Coefficients by variable (from 0), by node (below 0), and of the constant (None)."""

# Value, first and second derivative.
_FUNCTIONS = {
    "exp": ("exp({0})", "exp({0})", "exp({0})"),
    "log": ("log({0})", "1/{0}", "-1/{0}**2"),
    "log10": ("log10({0})", "1/({0}*log(10))", "-1/({0}**2*log(10))"),
    "sqrt": ("sqrt({0})", "0.5/sqrt({0})", "-0.25/({0}*sqrt({0}))"),
    "sin": ("sin({0})", "cos({0})", "-sin({0})"),
    "cos": ("cos({0})", "-sin({0})", "-cos({0})"),
    "tan": ("tan({0})", "1/cos({0})**2", "2*tan({0})/cos({0})**2"),
    "asin": ("asin({0})", "1/sqrt(1-{0}**2)", "{0}/sqrt(1-{0}**2)**3"),
    "acos": ("acos({0})", "-1/sqrt(1-{0}**2)", "-{0}/sqrt(1-{0}**2)**3"),
    "atan": ("atan({0})", "1/(1+{0}**2)", "-2*{0}/(1+{0}**2)**2"),
    "sinh": ("sinh({0})", "cosh({0})", "sinh({0})"),
    "cosh": ("cosh({0})", "sinh({0})", "cosh({0})"),
    "tanh": ("tanh({0})", "1-tanh({0})**2", "-2*tanh({0})*(1-tanh({0})**2)"),
    "asinh": ("asinh({0})", "1/sqrt({0}**2+1)", "-{0}/sqrt({0}**2+1)**3"),
    "acosh": ("acosh({0})", "1/sqrt({0}**2-1)", "-{0}/sqrt({0}**2-1)**3"),
    "atanh": ("atanh({0})", "1/(1-{0}**2)", "2*{0}/(1-{0}**2)**2"),
}
_RECIPROCAL = ("1/{0}", "-1/({0}*{0})", "2/({0}*{0}*{0})")
_ERLANG_C = ("erlang_c({0},{1})",)
# Python's compiler recurses once per operator.
_LONGEST_SUM = 50


class NotSmooth(Exception):
    """An expression holds an operation without second derivatives. The argument is its name."""


class Code:
    """Assignments, each made once, from which functions are cut."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._operands: dict[str, list[str]] = {}

    def assign(self, template: str, *operands: Term) -> str:
        text = template.format(*(term if isinstance(term, str) else f"({term!r})" for term in operands))
        name = self._names.setdefault(text, f"t{len(self._names)}")
        self._operands[name] = [term for term in operands if isinstance(term, str)]
        return name

    def product(self, *factors: Term) -> Term:
        number = math.prod((factor for factor in factors if not isinstance(factor, str)), start=1.0)
        names: list[Term] = [*sorted(factor for factor in factors if isinstance(factor, str))]
        if number == 0 or not names:
            return number
        return self._chain("*", names if number == 1 else [number, *names])

    def total(self, terms: Iterable[Term]) -> Term:
        kept = [term for term in terms if term != 0]
        while len(kept) > _LONGEST_SUM:
            kept = [self._chain("+", kept[at : at + _LONGEST_SUM]) for at in range(0, len(kept), _LONGEST_SUM)]
        return self._chain("+", kept) if kept else 0.0

    def function(self, inputs: dict[str, Sequence[str]], results: Sequence[Term]) -> Callable[..., list[float]]:
        """A function from one list per entry of `inputs` to the results, with only the assignments they need."""
        needed = {term for term in results if isinstance(term, str)}
        lines = []
        for text, name in reversed(self._names.items()):
            if name in needed:
                needed.update(self._operands[name])
                lines.append(f"{name} = {text}")
        lines += [f"[{', '.join(names)}] = {argument}" for argument, names in inputs.items()]
        body = "\n    ".join([*reversed(lines), f"return [{', '.join(map(str, results))}]"])
        scope: dict[str, Any] = vars(math) | {"erlang_c": smooth_erlang_c}
        exec(f"def generated({', '.join(inputs)}):\n    {body}", scope)
        return scope["generated"]

    def _chain(self, operator: str, terms: Sequence[Term]) -> Term:
        return terms[0] if len(terms) == 1 else self.assign(operator.join(["{}"] * len(terms)), *terms)


@dataclass(frozen=True)
class _Node:
    operands: tuple[Form, ...]
    rules: Sequence[str]
    """The function, with its derivatives if it has one operand. A product has none."""
    value: Term
    slopes: tuple[Term, ...]
    curvatures: dict[tuple[int, int], Term]
    """The second derivatives that are not 0, by pairs of operands in rising order."""
    gradients: tuple[dict[int, Term], ...]
    """Those of the operands."""
    gradient: dict[int, Term]


def _number(part: Any) -> float:
    """The value of a part without variables. Pyomo's general walk is slow for the many products of parameters."""
    if type(part) is pyomo_expr.NPV_ProductExpression:
        return _number(part.args[0]) * _number(part.args[1])
    return float(part() if callable(part) else part)


class Graph:
    """The nonlinear nodes of some expressions. `column` gives the position of a Pyomo variable."""

    def __init__(self, column: Callable[[Any], int]) -> None:
        self.code = Code()
        self._column = column
        self._nodes: list[_Node] = []
        self._named: dict[int, Form] = {}

    def form(self, expression: Any) -> Form:
        """The expression as an affine form. Parameters count with their present values."""
        form: Form = defaultdict(float)
        self._add(form, expression, 1.0)
        return {key: coefficient for key, coefficient in form.items() if coefficient}

    def copied(self, form: Form, source: "Graph", held: Mapping[int, float]) -> Form:
        """A form of another graph, with the held variables taken out: what then is constant needs no derivative."""
        result: Form = defaultdict(float)
        for key, weight in form.items():
            part: Form = {None: held[key]} if key is not None and key in held else {key: 1.0}
            if key is not None and key < 0:
                if key not in self._named:
                    node = source._nodes[~key]
                    operands = [self.copied(operand, source, held) for operand in node.operands]
                    self._named[key] = self._again(node.rules, operands)
                part = self._named[key]
            for other, coefficient in part.items():
                result[other] += weight * coefficient
        return {key: coefficient for key, coefficient in result.items() if coefficient}

    def value(self, form: Form) -> Term:
        return self.code.total(self.code.product(weight, self._term(key)) for key, weight in form.items())

    def gradient(self, form: Form) -> dict[int, Term]:
        return self._combine(
            (weight, {key: 1.0} if key >= 0 else self._nodes[~key].gradient)
            for key, weight in form.items()
            if key is not None
        )

    def hessian(self, weighted: Iterable[tuple[Term, Form]]) -> dict[tuple[int, int], Term]:
        """The lower triangle of the Hessian of Σ weight × form."""
        code = self.code
        weights: dict[int, list[Term]] = defaultdict(list)
        entries: dict[tuple[int, int], list[Term]] = defaultdict(list)

        def spread(weight: Term, form: Form) -> None:
            for key, coefficient in form.items():
                if key is not None and key < 0:
                    weights[~key].append(code.product(weight, coefficient))

        for weight, form in weighted:
            spread(weight, form)
        for position, node in reversed(list(enumerate(self._nodes))):
            weight = code.total(weights[position])
            for operand, slope in zip(node.operands, node.slopes, strict=True):
                spread(code.product(weight, slope), operand)
            for (first, second), curvature in node.curvatures.items():
                bend, mixed = code.product(weight, curvature), first != second
                for p, left in node.gradients[first].items():
                    for q, right in node.gradients[second].items():
                        if mixed or p >= q:
                            twice = 2.0 if mixed and p == q else 1.0
                            entries[max(p, q), min(p, q)].append(code.product(twice, bend, left, right))
        return {place: code.total(terms) for place, terms in entries.items()}

    def _term(self, key: int | None) -> Term:
        return 1.0 if key is None else f"x{key}" if key >= 0 else self._nodes[~key].value

    def _add(self, form: Form, part: Any, weight: float) -> None:
        if isinstance(part, pyomo_expr.MonomialTermExpression):
            factor, variable = part.args
            form[self._column(variable)] += weight * _number(factor)
        elif not (hasattr(part, "is_potentially_variable") and part.is_potentially_variable()):
            form[None] += weight * _number(part)
        elif part.is_variable_type():
            form[self._column(part)] += weight
        elif isinstance(part, pyomo_expr.SumExpression):
            for term in part.args:
                self._add(form, term, weight)
        elif isinstance(part, pyomo_expr.NegationExpression):
            self._add(form, part.args[0], -weight)
        else:
            for key, coefficient in self._operation(part).items():
                form[key] += weight * coefficient

    def _operation(self, part: Any) -> Form:
        if part.is_named_expression_type():
            if id(part) not in self._named:
                self._named[id(part)] = self.form(part.expr)
            return self._named[id(part)]
        if isinstance(part, pyomo_expr.ProductExpression):
            return self._times(*map(self.form, part.args))
        if isinstance(part, pyomo_expr.DivisionExpression):
            return self._times(self.form(part.args[0]), self._apply(_RECIPROCAL, self.form(part.args[1])))
        if isinstance(part, pyomo_expr.PowExpression):
            return self._power(*map(self.form, part.args))
        if isinstance(part, pyomo_expr.UnaryFunctionExpression) and part.getname() in _FUNCTIONS:
            return self._apply(_FUNCTIONS[part.getname()], self.form(part.args[0]))
        if is_erlang_c(part):
            return self._erlang_c(*map(self.form, part.args))
        raise NotSmooth(part.getname())

    def _times(self, left: Form, right: Form) -> Form:
        for number, other in ((left, right), (right, left)):
            if number.keys() <= {None}:
                return {key: number.get(None, 0.0) * coefficient for key, coefficient in other.items()}
        first, second = self.value(left), self.value(right)
        return self._node((left, right), (), self.code.product(first, second), (second, first), {(0, 1): 1.0})

    def _erlang_c(self, servers: Form, work: Form) -> Form:
        if servers.keys() | work.keys() <= {None}:
            return {None: smooth_erlang_c(servers.get(None, 0.0), work.get(None, 0.0)).value}
        results = self.code.assign(_ERLANG_C[0], self.value(servers), self.value(work))
        value, *derivatives = (self.code.assign(f"{{0}}[{position}]", results) for position in range(6))
        curvatures: dict[tuple[int, int], Term] = dict(zip([(0, 0), (0, 1), (1, 1)], derivatives[2:], strict=True))
        return self._node((servers, work), _ERLANG_C, value, tuple(derivatives[:2]), curvatures)

    def _again(self, rules: Sequence[str], operands: list[Form]) -> Form:
        """A node's operation on other operands."""
        if rules == _ERLANG_C:
            return self._erlang_c(*operands)
        return self._apply(rules, *operands) if rules else self._times(*operands)

    def _power(self, base: Form, exponent: Form) -> Form:
        if not exponent.keys() <= {None}:
            return self._apply(_FUNCTIONS["exp"], self._times(exponent, self._apply(_FUNCTIONS["log"], base)))
        p = exponent.get(None, 0.0)
        if p in (0, 1):
            return base if p else {None: 1.0}
        rules = (f"pow({{0}},{p!r})", f"{p!r}*pow({{0}},{p - 1!r})", f"{p * (p - 1)!r}*pow({{0}},{p - 2!r})")
        return self._apply(rules, base)

    def _apply(self, rules: Sequence[str], operand: Form) -> Form:
        if operand.keys() <= {None}:
            number = operand.get(None, 0.0)
            if rules is _RECIPROCAL:
                return {None: 1 / number}
            return {None: self.code.function({}, [self.code.assign(rules[0], number)])()[0]}
        value, slope, curvature = (self.code.assign(rule, self.value(operand)) for rule in rules)
        return self._node((operand,), rules, value, (slope,), {(0, 0): curvature})

    def _node(
        self,
        operands: tuple[Form, ...],
        rules: Sequence[str],
        value: Term,
        slopes: tuple[Term, ...],
        curvatures: dict[tuple[int, int], Term],
    ) -> Form:
        gradients = tuple(map(self.gradient, operands))
        gradient = self._combine(zip(slopes, gradients, strict=True))
        self._nodes.append(_Node(operands, rules, value, slopes, curvatures, gradients, gradient))
        return {-len(self._nodes): 1.0}

    def _combine(self, weighted: Iterable[tuple[Term, dict[int, Term]]]) -> dict[int, Term]:
        terms: dict[int, list[Term]] = defaultdict(list)
        for weight, gradient in weighted:
            for column, entry in gradient.items():
                terms[column].append(self.code.product(weight, entry))
        return {column: self.code.total(entries) for column, entries in terms.items()}
