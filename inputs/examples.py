"""The real tables that ship with the package. app/data/README.md gives their sources and licences."""

import csv
import os
from dataclasses import dataclass
from importlib.resources import files

from queuesplit.models import checks
from queuesplit.models.job_types import Types


@dataclass(frozen=True)
class Example:
    story: str
    total_capacity: float
    """Our choice: the sources give none."""


EXAMPLES = {
    "mooncake": Example("Requests to an LLM service (Mooncake; Qin et al., FAST 2025), by prompt length", 50_000),
    "mooncake_fine": Example("The same Mooncake requests, in 12 bands of prompt length", 50_000),
    "azure_code": Example("Requests to an LLM coding service (Azure; Patel et al., ISCA 2024), by prompt length", 90),
    "subway": Example("Subway delays in 2023 (Toronto Transit Commission), by cause", 0.16),
}


def example_named(source: object) -> Example | None:
    """The example that a path stands for. A file of that name wins."""
    is_free = isinstance(source, str | os.PathLike) and not os.path.isfile(source)
    return EXAMPLES.get(str(source)) if is_free else None


def example(name: str = "mooncake") -> Types:
    """A table of types from a real workload: "mooncake", "mooncake_fine", "azure_code" or "subway".

    Total capacities of 50,000, 50,000, 90 and 0.16 suit them.
    """
    table = files("queuesplit") / "data" / f"{checks.choice('The example', name, EXAMPLES)}_types.csv"
    # These files are known to be clean, and the general reader would load pandas.
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    rate, mean, second_moment = ([float(row[key]) for row in rows] for key in ("rate", "mean", "second_moment"))
    return Types(rate, mean, second_moment, names=[row["type"] for row in rows])
