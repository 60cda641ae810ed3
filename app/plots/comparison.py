"""The plots of a comparison study."""

from __future__ import annotations

import math
from functools import partial
from itertools import product
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from queuesplit.models import checks
from queuesplit.models.errors import InputError
from queuesplit.plots import style
from queuesplit.plots.fonts import with_fonts
from queuesplit.studies.comparison.report import breakdown
from queuesplit.studies.comparison.report import scores as stats

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from matplotlib.axes import Axes

    from queuesplit.studies.comparison.report.study import Study

_COLORS = style.COLORS[:-1]  # Yellow is too pale for a line.
_DASHES = ("-", "--", ":", "-.")


@with_fonts
def study_profile(result: Study, ax: Axes | None = None, methods: Sequence[str] | None = None) -> Axes:
    """Dolan–Moré profiles: the share of its instances that a method solves within a factor of the fastest time.

    Each curve has its own colour, so without `methods` it shows the seven that solve the largest share.
    """
    ax = style.axes(ax)
    ratios = {name: np.sort([*own.values()]) for name, own in stats.time_ratios(result.scores).items() if own}
    leaders = sorted(ratios, key=lambda name: -np.isfinite(ratios[name]).mean())[: len(_COLORS)]
    shown = [checks.choice("The method", name, ratios) for name in methods or sorted(leaders, key=[*ratios].index)]
    end = 2 * max([5.0, *(ratio for name in shown for ratio in ratios[name] if ratio < math.inf)])
    for index, name in enumerate(shown):
        own, look = ratios[name], _look(index, name)
        factors = np.unique([1.0, *own[own < math.inf], end])
        shares = np.searchsorted(own, factors, side="right") / len(own)
        look["label"] += f" ({len(own):,})"
        ax.step(factors, shares, where="post", markevery=max(1, len(factors) // 5), clip_on=False, **look)
    ax.set(xscale="log", xlim=(1, end), xlabel="time, as a multiple of the fastest method's")
    _share_axis(ax, "optimal, of the instances that it applies to")
    _plain_ticks(ax.xaxis)
    which = f": {'' if methods else 'the best '}{len(shown)} of {len(ratios)} methods" * (len(shown) < len(ratios))
    style.title(ax, f"Performance profile{which}")
    if shown:
        style.legend(ax, title="method (applies to)", title_fontsize="small")
    return ax


@with_fonts
def study_excess(result: Study, ax: Axes | None = None) -> Axes:
    """How far each plan that is not optimal lies above the bound."""
    ax, gap = style.axes(ax), 100 * result.design.gap
    methods, worst = stats.by_method(result.scores), 100 * gap
    labels = []
    for index, (name, own) in enumerate(methods.items()):
        tried = stats.applied(own)
        misses = [100 * s.excess for s in tried if math.isfinite(s.excess) and not s.reaches(s.run.value)]
        spread = np.random.default_rng(0).uniform(-0.25, 0.25, len(misses))
        ax.scatter(misses, index + spread, s=14, alpha=0.7, linewidths=0, color=_look(index, name)["color"])
        labels.append(f"{style.label(name)}  ({sum(score.optimal for score in tried)}/{len(tried)})")
        worst = max([worst, *misses])
    ax.set(xscale="log", xlim=(gap / 1.5, 2 * worst), ylim=(len(methods) - 0.5, -0.5))
    ax.set(xlabel="excess over the bound", ylabel="method (optimal plans)")
    ax.set_yticks(range(len(methods)), labels)
    _plain_ticks(ax.xaxis, "%")
    style.title(ax, "Each dot is a plan that is not optimal")
    return ax


@with_fonts
def study_growth(result: Study, ax: Axes | None = None, series: int = 0) -> Axes:
    """The median time against the number of types, for one of the report's growth tables."""
    found = list(stats.growth_series(result.scores).items())
    if not 0 <= series < len(found):
        raise InputError(f"The study has {len(found)} series of growing size, so none is number {series}.")
    ax, (key, scores) = style.axes(ax), found[series]
    for index, (name, own) in enumerate(stats.by_method(scores).items()):
        sizes = sorted(stats.grouped(stats.applied(own), lambda score: score.instance.types).items())
        if not sizes:
            continue
        points = np.array([(n, max(1e-6, median(score.run.seconds for score in runs))) for n, runs in sizes])
        missed = [not all(score.optimal for score in runs) for _, runs in sizes]
        look = _look(index, name)
        ax.plot(*points.T, **look)
        look.update(linestyle="", markerfacecolor="white", label=None)
        ax.plot(*points[missed].T, **look)
    ax.axhline(result.design.time_limit, color=style.GREY, linewidth=0.8, zorder=1, label="time limit")
    ax.set(xscale="log", yscale="log", xlabel="types (hollow: not every plan is optimal)", ylabel="median seconds")
    _plain_ticks(ax.yaxis)
    ticks = sorted({score.instance.types for score in scores})
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.set_xticks([], minor=True)
    style.title(ax, style.label(f"Growth: {stats.series_title(key)}", 80))
    style.legend(ax)
    return ax


@with_fonts
def study_starts(result: Study, ax: Axes | None = None) -> Axes:
    """The chance that Ipopt finds the optimum, against the number of starts."""
    from matplotlib.ticker import MaxNLocator

    chances = stats.start_chances(result.scores)
    if not chances:
        raise InputError('The study has no series of starts. Add a method such as "ipopt-20".')
    ax = style.axes(ax)
    for index, (family, curve) in enumerate(chances.items()):
        ax.plot(range(1, len(curve) + 1), curve, clip_on=False, **_look(index, family))
    ax.set_xlabel("random starts")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _share_axis(ax, "chance of the optimum")
    style.title(ax, "Ipopt from random starts")
    style.legend(ax)
    return ax


@with_fonts
def study_gaps(result: Study, ax: Axes | None = None) -> Axes:
    """The gap between plan and bound against time, for the methods that bound."""
    times = np.geomspace(min(1e-3, result.design.time_limit / 10), result.design.time_limit, 100)
    curves = breakdown.gap_curves(result.scores, times.tolist())
    if not curves:
        raise InputError('No method of the study gave a bound. Add one such as "search".')
    ax = style.axes(ax)
    for index, (name, own) in enumerate(stats.by_method(result.scores).items()):
        if name in curves:
            look = _look(index, name)
            look["label"] += f" ({len(stats.applied(own))})"
            ax.step(times, 100 * np.array(curves[name]), where="post", markevery=(3 * index % 15, 15), **look)
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel="gap, geometric mean")
    _plain_ticks(ax.xaxis)
    _plain_ticks(ax.yaxis, "%")
    style.title(ax, "Gap against time")
    style.legend(ax, title="method (instances)", title_fontsize="small")
    return ax


@with_fonts
def study_by(result: Study, by: str | Sequence[str], measure: str = "optimal", ax: Axes | None = None) -> Axes:
    """Each method's "optimal" or "proved" plans, or its "time", with 95% intervals, by columns of `result.rows`."""
    columns = breakdown.columns_of(by)
    # The first column runs along the axis, within each value of the others.
    groups = breakdown.groups(result.scores, columns[::-1])
    ax, keys, names = style.axes(ax), list(groups), list(stats.by_method(result.scores))
    stretches = {key[:-1]: [at for at, other in enumerate(keys) if other[:-1] == key[:-1]] for key in keys}
    joined = "-" if columns[0] in ("load", "types", "queues", "servers") else ""
    for index, name in enumerate(names):
        found = np.array([breakdown.estimate(stats.by_method(group)[name], measure) for group in groups.values()])
        if np.isnan(found[:, 0]).all():
            continue
        look, shift = _look(index, name), (index - (len(names) - 1) / 2) * min(0.08, 0.7 / len(names))
        look["linestyle"] = joined and look["linestyle"]
        for at in stretches.values():
            ax.vlines(np.add(at, shift), *found[at, 1:].T, color=look["color"], linewidth=1, alpha=0.45)
            ax.plot(np.add(at, shift), found[at, 0], clip_on=False, **look)
            look["label"] = None
    labels = [
        [style.label(breakdown.label(*pair), 16) for pair in zip(columns, key[::-1], strict=True)] for key in keys
    ]
    crowded = len(keys) * max(len(word) for words in labels for word in words) > 60
    ax.set_xticks(
        range(len(keys)), [(", " if crowded else "\n").join(words) for words in labels], rotation=90 * crowded
    )
    ax.set(xlim=(-0.5, len(keys) - 0.5), xlabel=", ".join(columns))
    ax.grid(False, axis="x")
    if measure == "time":
        ax.set(yscale="log" if ax.lines else "linear", ylabel=breakdown.MEASURES[measure])
        _plain_ticks(ax.yaxis)
    else:
        _share_axis(ax, breakdown.MEASURES[measure])
    style.title(ax, f"By {' and '.join(columns)}, with 95% intervals")
    if ax.lines:
        style.legend(ax)
    return ax


def save_study(result: Study) -> None:
    """Save every plot in the study's folder, as PNG and PDF, and show them in its report."""
    drawings: dict[str, Callable[..., Axes]] = {"summary": study_excess, "profile": study_profile}
    for number, key in enumerate(stats.growth_series(result.scores)):
        drawings[stats.series_name(key)] = partial(study_growth, series=number)
    if stats.start_chances(result.scores):
        drawings["starts"] = study_starts
    if breakdown.gap_curves(result.scores, []):
        drawings["gaps"] = study_gaps
    for by, measure in product(result.breakdowns, ("optimal", "time")):
        drawings[f"{measure}-by-{by.replace(',', '-')}"] = partial(study_by, by=by, measure=measure)
    (result.folder / "plots").mkdir(exist_ok=True)
    for name, draw in drawings.items():
        ax = draw(result, ax=style.figure().subplots())
        for suffix in ("png", "pdf"):
            style.save(ax, result.folder / "plots" / f"{name}.{suffix}")
    result.write()


def _look(index: int, name: str) -> dict[str, Any]:
    return {
        "label": style.label(name),
        "color": _COLORS[index % len(_COLORS)],
        "linestyle": _DASHES[index // len(_COLORS) % len(_DASHES)],
        "marker": style.marker(index),
        "markersize": 5,
        "linewidth": 1.4,
    }


def _share_axis(ax: Axes, text: str) -> None:
    ax.set(ylim=(0, 1.02), ylabel=text)
    ax.yaxis.set_major_formatter("{x:.0%}")


def _plain_ticks(axis: Any, unit: str = "") -> None:
    from matplotlib.ticker import NullFormatter

    axis.set_major_formatter("{x:,g}" + unit)
    axis.set_minor_formatter(NullFormatter())
