"""The paper's numbers and our corrections, recomputed side by side."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.text import Report, Table, counted
from queuesplit.solvers.runtime.settings import Progress
from queuesplit.studies.paper import examples, theorems
from queuesplit.studies.paper.check import Check, Numbers
from queuesplit.studies.paper.type_choice import GROUPS, TypeChoice, experiment, standard_error

FULL, QUICK = 1000, 200
"""Repetitions of the choice-of-types experiment: the paper's, and the default."""


@dataclass(frozen=True, eq=False)
class Reproduction(Report):
    checks: tuple[Check, ...]
    type_choice: TypeChoice
    repetitions: int

    @property
    def as_expected(self) -> bool:
        """Whether all agrees but the known corrections."""
        return all(check.as_expected for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "repetitions": self.repetitions, "checks": [one.to_dict() for one in self.checks]}

    def parts(self) -> Sequence[str | Table]:
        verdicts = [_verdict(check) for check in self.checks]
        lead = (
            f"{verdicts.count('agrees')} of {counted(len(verdicts), 'check')} agree with the paper, "
            f"and {verdicts.count('corrected')} are known corrections."
        )
        if not self.as_expected:
            lead += f" Unexpected: {verdicts.count('UNEXPECTED')}."
        if self.repetitions < FULL:
            lead += (
                f"\nThe choice of types was repeated {self.repetitions:,} times, not the paper's {FULL:,}; "
                "--full runs them all."
            )
        rows, notes = [], list(dict.fromkeys(check.note for check in self.checks if check.note))
        for check, verdict in zip(self.checks, verdicts, strict=True):
            mark = f" [{notes.index(check.note) + 1}]" if check.note else ""
            cells = textwrap.wrap(check.name, 44), _lines(check.printed), _lines(check.computed), [verdict + mark]
            rows += [[cell[i] if i < len(cell) else "" for cell in cells] for i in range(max(map(len, cells)))]
        footnotes = (textwrap.fill(f"[{i}] {note}", 100, subsequent_indent="    ") for i, note in enumerate(notes, 1))
        return [lead, Table(["check", "printed", "computed", ""], rows, "<<<<"), "\n".join(footnotes)]


def reproduce(
    repetitions: int = QUICK, seed: int = 0, progress: Callable[[Progress], None] | None = None
) -> Reproduction:
    """Recompute the paper's propositions, examples and experiment, and the counterexamples to what it gets wrong."""
    repetitions, seed = checks.whole("repetitions", repetitions, least=10), checks.whole("seed", seed, least=0)
    found = [
        *examples.propositions(),
        *examples.cut_by_mean(1, "wait", [0.65, 1.03], 0.68),
        *examples.example_2(),
        *examples.example_3(),
        *examples.cut_by_mean(4, "sojourn", [0.66, 1.14], 0.77),
        *examples.wait_against_sojourn(),
        *theorems.theorem_7(),
        *theorems.sojourn_remarks(),
        *theorems.theorem_10(),
    ]
    choice = experiment(repetitions, seed, progress)
    return Reproduction((*found, *_type_choice_checks(choice)), choice, repetitions)


def _type_choice_checks(choice: TypeChoice) -> Iterator[Check]:
    name, three = "Choice of types", GROUPS.index(3)
    estimated, true = choice.estimated.mean(axis=0), choice.true.mean(axis=0)
    behind = choice.true - choice.true[:, three, None]
    lead, error = behind.mean(axis=0), standard_error(behind)
    rival = min((i for i in range(len(GROUPS)) if i != three), key=lambda i: lead[i])
    steps = np.diff(choice.estimated, axis=1)
    left_out = f" Left out, since a plan was unstable under the true moments: {choice.unstable}." * bool(
        choice.unstable
    )
    yield Check(
        f"{name}: estimated wait for 2, 3, 4 and 5 groups",
        "falls",
        estimated.tolist(),
        bool((steps.mean(axis=0) <= 2 * standard_error(steps) + 1e-9).all()),
        f"Means of {len(choice.true):,} repetitions with two queues and k-means, with standard errors of at most "
        f"{standard_error(choice.estimated).max():.4f}.{left_out}",
    )
    yield Check(
        f"{name}: true wait for 2, 3, 4 and 5 groups",
        "least for 3",
        true.tolist(),
        bool((lead >= -2 * error).all()),
        f"Standard errors are at most {standard_error(choice.true).max():.4f}. Three groups lead the best rival, "
        f"{GROUPS[rival]} groups, by {lead[rival]:.4f} ± {error[rival]:.4f} (one paired standard error). "
        "It counts as agreeing unless a rival wins by two standard errors.",
    )
    losers = int((true > choice.pooled).sum())
    yield Check(
        f"{name}: one pooled queue, and the optimum with known moments",
        "splitting can gain",
        [choice.pooled, choice.informed],
        choice.informed < choice.pooled,
        f"The paper does not show pooling. With estimated moments, {losers} of the {len(GROUPS)} choices lose to it.",
    )


def _verdict(check: Check) -> str:
    return "UNEXPECTED" if not check.as_expected else "corrected" if check.correction else "agrees"


def _lines(content: Numbers | str) -> list[str]:
    text = content if isinstance(content, str) else ", ".join(f"{number:.7g}" for number in np.atleast_1d(content))
    return textwrap.wrap(text, 22)
