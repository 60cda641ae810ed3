"""A decomposition as JSON values. Reading one checks every shape and position, and runs no code."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.decomposition.form import Decomposition, Kind, Variables
from queuesplit.models.decomposition.tape import OPERATIONS, SUM, Tape
from queuesplit.models.limits import MAX_PROOF_NUMBERS, MAX_PROOF_STEPS
from queuesplit.models.proofs.stored_arrays import damaged, numbers, positions, ranges_to_list, read_ranges
from queuesplit.models.reporting.text import plain

_FORM_KEYS = ("rows", "limits", "scale", "offset", "cutoff", "shared", "entries", "kinds")
_KIND_KEYS = ("name", "count", "variables", "sums", "operations", "operands", "numbers", "ranges", "terms", "entries")


def form_to_dict(form: Decomposition) -> dict[str, Any]:
    return {
        "rows": list(form.row_names),
        "limits": ranges_to_list(form.limits),
        "scale": form.scale,
        "offset": form.offset,
        "cutoff": form.cutoff if math.isfinite(form.cutoff) else "inf",
        "shared": _variables_to_dict(form.shared),
        "entries": _entries_to_list(form.entries),
        "kinds": [_kind_to_dict(kind) for kind in form.kinds],
    }


def read_form(given: object) -> Decomposition:
    data = fields("model", given, _FORM_KEYS)
    rows, shared = names("model.rows", data["rows"]), _read_variables("model.shared", data["shared"])
    scale, offset = (float(numbers(f"model.{key}", data[key], ())) for key in ("scale", "offset"))
    if not (rows and scale):
        raise damaged("model", "has no objective")
    kinds = enumerate(listed("model.kinds", data["kinds"]))
    return Decomposition(
        kinds=tuple(_read_kind(f"model.kinds[{number}]", kind, len(rows)) for number, kind in kinds),
        shared=shared,
        entries=_read_entries("model.entries", data["entries"], (len(rows), len(shared.names))),
        limits=read_ranges("model.limits", data["limits"], len(rows)),
        row_names=rows,
        scale=scale,
        offset=offset,
        cutoff=float(numbers("model.cutoff", data["cutoff"], (), infinite=True)),
    )


def fields(place: str, given: object, keys: tuple[str, ...]) -> Mapping[str, Any]:
    return checks.known_keys(f"The certificate's {place}", given, keys, required=keys)


def listed(place: str, given: object, length: int | None = None) -> list[Any]:
    if not isinstance(given, list) or length not in (None, len(given)):
        raise damaged(place, "must be a list" + ("" if length is None else f" of length {length}"))
    return given


def names(place: str, given: object) -> tuple[str, ...]:
    """They are printed under the verdict, so none may start a line of its own."""
    if not all(isinstance(name, str) for name in listed(place, given)):
        raise damaged(place, "must hold only text")
    return tuple(map(plain, listed(place, given)))


def _kind_to_dict(kind: Kind) -> dict[str, Any]:
    return {
        "name": kind.name,
        "count": kind.count,
        "variables": _variables_to_dict(kind.variables),
        "sums": kind.sums.tolist(),
        "operations": [OPERATIONS[operation] for operation in kind.tape.steps[:, 0]],
        "operands": kind.tape.steps[:, 1:].tolist(),
        "numbers": kind.tape.numbers.tolist(),
        "ranges": ranges_to_list(kind.tape.ranges),
        "terms": kind.terms.tolist(),
        "entries": _entries_to_list(kind.entries),
    }


def _read_kind(place: str, given: object, rows: int) -> Kind:
    data = fields(place, given, _KIND_KEYS)
    variables = _read_variables(f"{place}.variables", data["variables"])
    if not (variables.names and np.isfinite(variables.ranges).all()):
        raise damaged(f"{place}.variables", "must exist, and have finite ranges")
    sums = numbers(f"{place}.sums", data["sums"], (None, len(variables.names)))
    tape = _read_tape(place, data, len(sums))
    terms = positions(f"{place}.terms", numbers(f"{place}.terms", data["terms"], (None,)), len(tape.steps))
    features = (len(terms) + 1) * (len(variables.names) + 1) - 1
    count = checks.whole(f"The certificate's {place}.count", data["count"])
    if count * features > MAX_PROOF_NUMBERS:
        raise damaged(place, f"passes the limit of {MAX_PROOF_NUMBERS:,} numbers")
    entries = _read_entries(f"{place}.entries", data["entries"], (rows, features))
    return Kind(count, variables, sums, tape, terms, entries, *names(f"{place}.name", [data["name"]]))


def _read_tape(place: str, data: Mapping[str, Any], sums: int) -> Tape:
    given = listed(f"{place}.operations", data["operations"])
    if len(given) > MAX_PROOF_STEPS:
        raise damaged(place, f"passes the limit of {MAX_PROOF_STEPS:,} steps")
    known = (checks.choice(f"In the certificate's {place}, the operation", name, OPERATIONS) for name in given)
    operations, steps = np.array([OPERATIONS.index(name) for name in known], dtype=np.int64), np.arange(len(given))
    if len(given) < sums or ((operations == SUM) != (steps < sums)).any():
        raise damaged(f"{place}.operations", "must begin with one step for each sum, and hold no other sum")
    operands = numbers(f"{place}.operands", data["operands"], (len(given), 2))
    earlier = positions(f"{place}.operands", operands, np.maximum(steps, sums)[:, None])
    return Tape(
        np.column_stack([operations, earlier]),
        numbers(f"{place}.numbers", data["numbers"], (len(given), 3)),
        read_ranges(f"{place}.ranges", data["ranges"], len(given)),
    )


def _variables_to_dict(variables: Variables) -> dict[str, Any]:
    integers = np.flatnonzero(variables.integer).tolist()
    return {"names": list(variables.names), "ranges": ranges_to_list(variables.ranges), "integers": integers}


def _read_variables(place: str, given: object) -> Variables:
    data = fields(place, given, ("names", "ranges", "integers"))
    called = names(f"{place}.names", data["names"])
    integers = positions(f"{place}.integers", numbers(f"{place}.integers", data["integers"], (None,)), len(called))
    ranges = read_ranges(f"{place}.ranges", data["ranges"], len(called))
    return Variables(ranges, np.isin(np.arange(len(called)), integers), called)


def _entries_to_list(matrix: Any) -> list[list[float]]:
    """Row, column and value of each entry."""
    entries = matrix.tocoo()
    triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    return [[row, column, value] for row, column, value in triples if value]


def _read_entries(place: str, given: object, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    triples = numbers(place, given, (None, 3))
    matrix = sparse.csr_array((triples[:, 2], tuple(positions(place, triples[:, :2], shape).T)), shape=shape)
    if matrix.nnz != len(triples):
        raise damaged(place, "must not hold a place twice")
    return matrix
