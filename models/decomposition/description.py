"""A decomposition as text, so that a reader can see what a proof is about."""

from collections.abc import Iterator, Sequence

import numpy as np

from queuesplit.models.arrays import Floats
from queuesplit.models.decomposition.form import Decomposition, Kind
from queuesplit.models.decomposition.tape import ERLANG_C, LINEAR, MAX, OPERATIONS, POWER, SUM, TIMES

SHOWN = 3
LONGEST = 80


def describe(decomposition: Decomposition) -> str:
    """The sums, formulas and rows. Their numbers are in the decomposition's own units."""
    sense = "Minimise" if decomposition.scale > 0 else "Maximise"
    lines = [f"{sense} {decomposition.row_names[0]}, subject to: {_families(decomposition.row_names[1:])}."]
    if decomposition.shared.names:
        lines.append(f"Shared variables: {_families(decomposition.shared.names)}.")
    for kind in decomposition.kinds:
        lines.append(f"{kind.name}{' (alike)' * (kind.count > 1)}, with {_families(kind.variables.names)}:")
        lines += (f"  {line}" for line in _formulas(kind))
    return "\n".join(lines)


def _families(names: Sequence[str]) -> str:
    """Indexed names are counted, not listed."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(name.rpartition("[")[0] or name, []).append(name)
    listed = (each[0] if len(each) == 1 else f"{stem} ({len(each)})" for stem, each in groups.items())
    return ", ".join(listed) or "no rows"


def _formulas(kind: Kind) -> Iterator[str]:
    """Sums are named s, terms g, and other steps that are long or read twice t."""
    tape, terms = kind.tape, kind.terms.tolist()
    reads = np.bincount(
        [at for operation, a, b in tape.steps if operation != SUM for at in {a, b}], None, len(tape.steps)
    )
    texts: list[str] = []
    for step, (operation, a, b) in enumerate(tape.steps):
        if operation == SUM:
            name, text = f"s{step}", _combination(kind.sums[step], kind.variables.names)
        else:
            text = _step(operation, texts[a], texts[b], tape.numbers[step])
            apart = reads[step] > 1 or len(text) > LONGEST
            name = f"g{terms.index(step)}" if step in terms else f"t{step}" if apart else ""
        if name:
            low, high = tape.ranges[:, step]
            yield f"{name} = {text}, from {low:.4g} to {high:.4g}"
        texts.append(name or (f"({text})" if operation in (LINEAR, TIMES, POWER) else text))


def _step(operation: int, a: str, b: str, numbers: Floats) -> str:
    if operation == LINEAR:
        return _combination(numbers, (a, b, ""))
    if operation in (TIMES, POWER):
        return f"{a} × {b}" if operation == TIMES else f"{a}^{numbers[0]:.4g}"
    return f"{OPERATIONS[operation]}({f'{a}, {b}' if operation in (MAX, ERLANG_C) else a})"


def _combination(weights: Floats, names: Sequence[str]) -> str:
    parts = [
        f"{weight:.4g} {name}".strip().removeprefix("1 ") for weight, name in zip(weights, names, strict=True) if weight
    ]
    shown = parts if len(parts) <= SHOWN else [*parts[: SHOWN - 1], "…", parts[-1]]
    return " + ".join(shown).replace("+ -", "- ") or "0"
