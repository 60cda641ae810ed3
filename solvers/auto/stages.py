"""Several methods' runs on one problem or model, within one time limit: the best plan, and the best bound."""

import math
from collections import Counter
from dataclasses import fields, replace
from typing import Any

from queuesplit.models.certificate import Certificate
from queuesplit.models.problem import Problem
from queuesplit.models.solution import Solution
from queuesplit.solvers.runtime.budget import interrupted
from queuesplit.solvers.runtime.settings import Settings


class Stages:
    """`sign` is -1 for a model that maximises. Values and bounds are kept times that."""

    def __init__(self, problem: Problem, settings: Settings, sign: int = 1) -> None:
        self.problem, self.settings, self._sign = problem, settings, sign
        self.runs: list[Solution] = []
        self.best: Solution | None = None
        self.value, self.bound = math.inf, -math.inf
        self.reason = ""
        """Why there is no proof, where the last run does not say."""
        self._proof: Solution | None = None
        self._start, self._timed_out = settings.start, False

    @property
    def left(self) -> float:
        """Each run leaves out its own imports and compilation."""
        return 0.0 if interrupted() else max(0.0, self.settings.time_limit - sum(run.seconds for run in self.runs))

    @property
    def settled(self) -> bool:
        return self.bound == math.inf or self.value - self.bound <= self.settings.gap * abs(self.value) < math.inf

    @property
    def over(self) -> bool:
        return self.settled or bool(self.runs and not self.left)

    def next(self, share: float = 1.0, most: float = math.inf) -> Settings:
        """For a run that gets this share of the time left, up to `most` seconds, and starts from the best plan."""
        start = self._start if self.best is None else self.best.plan
        return replace(self.settings, time_limit=min(share * self.left, most), start=start)

    def add(self, run: Solution, *, relaxed: bool = False, bounds: bool = True) -> bool:
        """Take in a run. The plan of a `relaxed` one is only a start. Returns whether its plan is the best."""
        self._timed_out = run.status == "limit" and run.seconds >= 0.99 * self.left
        self.runs.append(run)
        bound = run.lower_bound if self._sign > 0 else math.inf if run.status == "infeasible" else -run.upper_bound
        # Of equal bounds, one with a certificate is the better.
        if bounds and (bound > self.bound or (run.certificate and self._proof and not self._proof.certificate)):
            self.bound, self._proof = bound, run
        if relaxed:
            self._start = self.settings.start or run.plan
        return not relaxed and self.offer(run)

    def offer(self, run: Solution) -> bool:
        better = run.plan is not None and self._sign * run.value < self.value
        if better:
            self.best, self.value = run, self._sign * run.value
        return better

    def result(self) -> Solution:
        last = self.runs[-1]
        if len(self.runs) == 1 and last is self.best is self._proof and (self.settled or not self.reason):
            return last
        base = self.best or Solution.conclude(self.problem, None, gap=0, method="auto", solver="")
        changes = {field.name: getattr(base, field.name) for field in fields(Solution)} | self._verdict()
        decided = self._proof and (self.settled or self._proof is last is (self.best or last) or len(self.runs) == 1)
        changes |= {
            "method": self._proof.method if self._proof and decided else "auto",
            "solver": ", ".join(dict.fromkeys(name for run in self.runs for name in run.solver.split(", "))),
            "seconds": sum(run.seconds for run in self.runs),
            "work": dict(sum((Counter(run.work) for run in self.runs), Counter())),
            "notes": tuple(dict.fromkeys(note for run in self.runs for note in run.notes)),
        }
        if self.settings.certificate:
            changes["certificate"], notes = self._certificate()
            changes["notes"] += notes
        return replace(self._proof or base, **changes)

    def _verdict(self) -> dict[str, Any]:
        last, void = self.runs[-1], self.bound > self.value + 1e-7 * abs(self.value)
        if void:
            self.bound, self._proof = -math.inf, None
        stopped = not self.settled and (self._timed_out or not self.left)
        if self.settled:
            status, reason = ("optimal", "") if self.best else ("infeasible", self._proof.reason if self._proof else "")
        else:
            status = "limit" if stopped else "local" if self.best else "not_found"
            reason = "Not proved: a feasible plan refutes the lower bound, so it was dropped." if void else last.reason
            reason = self.reason if self.reason and self.best and not void else reason
        bound = min(self.bound, self.value) if self.best else self.bound
        ends = {"lower_bound": bound} if self._sign > 0 or status == "infeasible" else {"upper_bound": -bound}
        return {"status": status, "reason": reason, "stopped_by": "time" if stopped else None, **ends}

    def _certificate(self) -> tuple[Certificate | None, tuple[str, ...]]:
        given = self._proof and self._proof.certificate
        if not given:
            return None, ("There is no certificate: only built-in kinds of constraint can have one.",)
        if self.problem.restrictions.opaque or self.reason or (self.best and self.best.plan and self.best.edited):
            return given, ("The certificate covers only the built-in constraints, and those that your rows imply.",)
        plan, bound = self.best.plan if self.best else None, min(given.lower_bound, self.value)
        return Certificate.of(self.problem, plan, bound, given.tree, given.method), ()
