"""Split or pool? Fit, solve, replay, and recommend only what the log's own later half confirms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from queuesplit.inputs.log import Log
from queuesplit.models import checks
from queuesplit.solvers.methods import METHODS, solve
from queuesplit.solvers.settings import Progress, Settings
from queuesplit.studies.logs.advice_text import Advice
from queuesplit.studies.logs.fitting import fit_for
from queuesplit.studies.logs.group_choice import GroupChoice
from queuesplit.studies.logs.policy import Policy
from queuesplit.studies.logs.replaying import replay
from queuesplit.studies.logs.shapes import checked_log, shape_of
from queuesplit.studies.logs.trial import Planner, hold_trial


def advise(
    log: Log,
    queues: int | Sequence[str] | None = None,
    capacities: ArrayLike | Mapping[str, float] | None = None,
    total_capacity: float | None = None,
    *,
    load: float | None = None,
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
    """Recommend a split only if one that is chosen on the log's earlier half beats pooling on its later half.

    Args:
        log: From `read_log`.
        queues: At most so many; 2 by default. `capacities`, `total_capacity`, `objective` and `split` are
            also as in `Problem`. Capacity is work per unit of the log's time.
        load: Sets the total capacity so that the whole log has this load.
        groups: With `edges` and `min_count`, as in `fit`.
        method: As in `solve`, and so are the further arguments `gap`, `time_limit` and `starts`.
        seed: Seeds cross-validation, the solver and the routing of split types.
        progress: Called now and then.
    """
    log, seed = checked_log(log), checks.whole("seed", seed, least=0)
    checks.choice("The method", method, METHODS)
    checks.known_keys("advise", solver, ("gap", "time_limit", "starts"))
    Settings(**{key: value for key, value in solver.items() if value is not None})
    planner = Planner(
        shape=shape_of(log, queues, capacities, total_capacity, load, objective=objective, split=split),
        choice=GroupChoice.of(groups, edges, min_count).settled(log),
        solve=partial(solve, method=method, seed=seed, progress=progress, **solver),
        seed=seed,
        report=progress or (lambda report: None),
    )
    fitted = fit_for(planner.shape, log, planner.choice, seed, planner.report)
    planner.report(Progress("solving for the whole log"))
    solution = planner.solve(planner.shape.replace(types=fitted.types))
    trial = hold_trial(log, planner)
    planner.report(Progress("replaying the whole log"))
    model = None
    if solution.plan is not None:
        model = replay(log, Policy.of(solution.plan, fitted.grouping, log).condensed(log), seed=seed)
    recommended = replay(log, trial.candidate, seed=seed) if trial.outcome == "passed" else None
    # Each half was replayed from empty queues. A backlog that spans both can still turn the result.
    if recommended is not None and not recommended.saving.value > 0:
        recommended, trial = None, replace(trial, outcome="lost_overall")
    if recommended is None:
        recommended = replay(log, Policy.pooled(planner.shape.total_capacity, objective, log))
    return Advice(fit=fitted, solution=solution, model=model, recommended=recommended, unseen=trial)
