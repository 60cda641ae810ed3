"""Split or pool? Fit, solve, replay, and recommend only what unseen jobs confirm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from queuesplit.inputs.log import Log
from queuesplit.logs.advice import advice_text, verdict_text
from queuesplit.logs.advice.findings import Findings
from queuesplit.logs.advice.judgement import judge
from queuesplit.logs.advice.planner import Planner
from queuesplit.logs.advice.priorities import try_priorities
from queuesplit.logs.fit.fitting import fit_for
from queuesplit.logs.fit.shapes import checked_log, served_by, shape_of
from queuesplit.logs.replay.policy import Policy
from queuesplit.logs.replay.replaying import Replay, replay
from queuesplit.models.limits import FORMAT
from queuesplit.models.reporting.text import Report, Table
from queuesplit.models.solution import finite
from queuesplit.models.supply import checked_servers
from queuesplit.solvers.runtime.budget import interrupted, interruptible
from queuesplit.solvers.runtime.settings import Progress


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Advice(Findings, Report):
    """A verdict and its grounds. `unseen` and `folds` hold the figures from jobs that the plans were not made from."""

    @property
    def reason(self) -> str:
        return verdict_text.reason(self)

    def to_dict(self) -> dict[str, Any]:
        best, model, (promised, pooled) = self.recommended, self.model, self.promise
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "evidence": self.evidence,
            "reason": self.reason,
            "stopped_by": self.stopped_by,
            "objective": self.plan.objective,
            "per": best.per,
            "jobs": best.overall.jobs,
            "types": len(self.fit.types),
            "total_capacity": self.solution.problem.total_capacity,
            "servers": self.plan.total_servers,
            "gap_scv": self.fit.gap_scv,
            "pooled": {"predicted": finite(pooled), "replayed": best.pooled.mean},
            "model": {
                "predicted": finite(promised),
                "replayed": model and model.mean,
                "status": self.solution.status,
                "capacities": model and model.policy.capacities.tolist(),
                "plan": model and model.policy.to_dict(),
            },
            "recommended": _details(best),
            "candidate": self.candidate and _details(self.candidate),
            "priority": self.priority.to_dict(),
            "unseen": self.unseen.to_dict(),
            "folds": [fold.to_dict() for fold in self.folds],
            "folds_saving": self.judgement.saving.to_dict(),
            "left_out": dict(self.fit.log.left_out),
            "notes": list(dict.fromkeys([best.assumption, *advice_text.notes(self)])),
        }

    def parts(self) -> Sequence[str | Table]:
        parts: list[str | Table] = []
        for heading, (lead, *rest) in advice_text.sections(self).items():
            is_list = heading in (advice_text.AGAINST, advice_text.SETTLE)
            parts += [f"{heading}:\n{lead}" if is_list else lead, *rest]
        return parts

    def __repr__(self) -> str:
        return f"<Advice: {self.verdict}, replayed {self.recommended.mean:.6g}>"


def _details(result: Replay) -> dict[str, Any]:
    shown = ("median", "p95", "p99", "types", "queues")
    return {
        "predicted": finite(result.predicted),
        "replayed": result.mean,
        "capacities": result.policy.capacities.tolist(),
        **{key: value for key, value in result.to_dict().items() if key in shown},
        "plan": result.policy.to_dict(),
    }


@interruptible()
def advise(
    log: Log,
    queues: int | Sequence[str] | None = None,
    capacities: ArrayLike | Mapping[str, float] | None = None,
    total_capacity: float | None = None,
    *,
    load: float | None = None,
    servers: int | None = None,
    objective: str = "wait",
    split: bool = True,
    groups: int | str | None = None,
    edges: ArrayLike | None = None,
    min_count: int | None = None,
    method: str = "auto",
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    **solver: Any,
) -> Advice:
    """Recommend a split only if it beats pooling on jobs that it was not made from; and compare it with priorities.

    Ctrl-C ends the work, and gives advice with the trials that are finished.

    Args:
        log: From `read_log`.
        queues: At most so many; 2 by default. `capacities`, `total_capacity`, `objective` and `split` are
            also as in `Problem`. Capacity is work per unit of the log's time.
        load: Sets the total capacity so that the whole log has this load.
        servers: The total capacity, by default this number, is so many equal servers, of which a job takes one,
            or as many as its width.
        groups: With `edges` and `min_count`, as in `fit`.
        method: As in `solve`, and so are the further arguments `gap`, `time_limit` and `starts`.
        seed: Seeds cross-validation, the solver and the routing of split types.
        progress: Called now and then.
    """
    log = served_by(checked_log(log), servers := checked_servers(servers))
    shape = shape_of(log, queues, capacities, total_capacity, load, servers, objective=objective, split=split)
    planner = Planner.of(log, shape, (groups, edges, min_count), method, seed, progress, solver)
    fitted = fit_for(shape, log, planner.choice, planner.seed, planner.report)
    planner.report(Progress("solving for the whole log"))
    solution = planner.solve(shape.replace(types=fitted.types))
    judgement = judge(log, planner)
    planner.report(Progress("replaying the whole log"))
    priority = try_priorities(log, planner, judgement)
    optimum = Policy.of(solution.plan, fitted.grouping, log).condensed(log) if solution.plan else None
    model = replay(log, optimum, seed=seed) if optimum and optimum.fits(log) else None
    candidate = replay(log, judgement.split, seed=seed) if judgement.split else None
    recommended = candidate if judgement.evidence == "confirmed" else None
    return Advice(
        fit=fitted,
        solution=solution,
        model=model,
        recommended=recommended or replay(log, planner.pooled(log)),
        candidate=candidate,
        priority=priority,
        judgement=replace(judgement, holdout=replace(judgement.holdout, priority=priority.unseen)),
        stopped_by="interrupt" if interrupted() else None,
    )
