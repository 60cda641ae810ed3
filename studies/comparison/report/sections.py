"""The tables of a study's report, each with the words that say how to read it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, median

from queuesplit.models.reporting.report import percent
from queuesplit.models.reporting.text import Table, figure
from queuesplit.studies.comparison.instances.families import Instance
from queuesplit.studies.comparison.report import breakdown
from queuesplit.studies.comparison.report.estimates import Estimate
from queuesplit.studies.comparison.report.scores import (
    SHIFT,
    Score,
    applied,
    by_method,
    grouped,
    growth_series,
    mean_seconds,
    series_name,
    series_title,
    start_chances,
    time_ratios,
)
from queuesplit.studies.comparison.trials.records import FAILURES, OUTCOMES

_MOST_FAILURES = 30


@dataclass(frozen=True)
class Section:
    name: str
    """The stem of its table's files, and of its plot's if it has one."""
    title: str
    legend: str
    table: Table


def sections(scores: Sequence[Score], baseline: str, breakdowns: Iterable[str]) -> Iterator[Section]:
    yield summary(scores)
    yield _intervals(scores)
    if len(by_method(scores)) > 1:
        yield pairs(scores, baseline)
    yield _profile(scores)
    yield _wins(scores)
    yield _shares("families", "By family", scores, lambda instance: instance.family)
    yield _shares("shapes", "By capacities and objective", scores, lambda i: f"{i.capacities}, {i.objective}")
    for by in breakdowns:
        yield broken_down(scores, by, "optimal")
        yield broken_down(scores, by, "time")
    if any(score.run.lower_bound > 0 for score in applied(scores)):
        yield _gaps(scores)
    if counting := [score for score in applied(scores) if "solved" in score.run.work]:
        yield _work(counting)
    for key, members in growth_series(scores).items():
        yield _growth(key, members)
    if chances := start_chances(scores):
        yield _starts(chances)
    yield _outcomes(scores)
    if failed := [score for score in scores if score.run.outcome in FAILURES]:
        yield _failures(failed)


def summary(scores: Sequence[Score]) -> Section:
    rows = []
    for method, own in by_method(scores).items():
        tried = applied(own)
        excesses = [max(0.0, score.excess) for score in tried if math.isfinite(score.excess)]
        misses = [score for score in tried if not score.optimal]
        setups = [score.run.setup_seconds for score in tried]
        rows.append(
            [
                method,
                str(len(tried)),
                _share([score.optimal for score in tried]),
                _share([score.proved for score in tried]),
                *(_excess(measure(excesses)) if excesses else "-" for measure in (fmean, max)),
                _seconds(mean_seconds(own)),
                _seconds(median(setups) if setups else math.nan),
                f"{sum(score.cut_short for score in misses)} of {len(misses)}" if misses else "-",
            ]
        )
    header = ["method", "applies to", "optimal", "proved", "mean excess", "worst excess", "time (s)", "set-up (s)"]
    header.append("misses cut short")
    legend = (
        "Every figure is over the instances that the method applies to. Proved: its own bound shows that its plan is "
        "optimal. Excess: how far its plans lie above the bound, where it gave one. Time: the geometric mean of the "
        f"solving time, shifted by {SHIFT:g} s, with the whole time limit charged where the plan is not optimal. "
        "Set-up: the median time to build a model, which is not part of the solving time. Cut short: the time "
        "limit ended the run, so more time might have found the optimum."
    )
    return Section("summary", "Summary", legend, Table(header, rows))


def _intervals(scores: Sequence[Score]) -> Section:
    rows = [
        [method, *(_with_interval(own, measure) for measure in ("optimal", "proved"))]
        for method, own in by_method(scores).items()
    ]
    legend = "Each share with Wilson's 95% interval, which takes the instances for independent draws."
    return Section("intervals", "How sure the shares are", legend, Table(["method", "optimal", "proved"], rows))


def pairs(scores: Sequence[Score], baseline: str) -> Section:
    rows = [
        [
            name,
            str(one.instances),
            _range(one.time_ratio, _two_digits),
            str(one.wins),
            str(one.losses),
            f"{one.chance:.2g}",
        ]
        for name, one in breakdown.paired(scores, baseline).items()
    ]
    header = ["method", "instances", f"time / that of {baseline}", "only it is optimal", f"only {baseline} is", "p"]
    legend = (
        "On the instances that both apply to. Time: the geometric mean of the ratios, with Student's 95% interval. A "
        "plan that is not optimal is charged the whole limit, so the ratio depends on that limit. p: the chance of so "
        "lopsided a count between equal methods, by McNemar's exact test."
    )
    return Section("paired", f"Paired with {baseline}", legend, Table(header, rows))


def broken_down(scores: Sequence[Score], by: str | Sequence[str], measure: str) -> Section:
    """A row for each combination of the columns' values, and a column for each method."""
    columns = breakdown.columns_of(by)
    rows = [
        [*map(breakdown.label, columns, key), *(_with_interval(own, measure) for own in by_method(members).values())]
        for key, members in breakdown.groups(scores, by).items()
    ]
    methods = list(by_method(scores))
    legend = (
        "The geometric mean, with its 95% interval. A plan that is not optimal is charged the whole limit."
        if measure == "time"
        else "Out of the instances that the method applies to, with the share's 95% interval."
    )
    title = f"By {' and '.join(columns)}: {breakdown.MEASURES[measure]}"
    table = Table([*columns, *methods], rows, "<" * len(columns) + ">" * len(methods))
    return Section("-".join([measure, "by", *columns]), title, legend, table)


def _gaps(scores: Sequence[Score]) -> Section:
    times = [scores[0].time_limit * part for part in (0.001, 0.01, 0.1, 1)]
    rows = [[name, *map(_excess, curve)] for name, curve in breakdown.gap_curves(scores, times).items()]
    legend = (
        "The gap between a method's plan and its own bound, as a geometric mean over the instances that it applies to. "
        "It counts as 100% until the method has both, and as no less than the study's gap."
    )
    return Section("gaps", "Gap against time", legend, Table(["method", *(f"{at:g} s" for at in times)], rows))


def _work(scores: Sequence[Score]) -> Section:
    rows = []
    for method, own in by_method(scores).items():
        counts = [[score.run.work.get(key, 0) for score in own] for key in ("candidates", "solved")]
        figures = [f"{measure(column):,.0f}" for column in counts for measure in (median, sum)]
        rows.append([method, str(len(own)), *figures, str(sum(score.run.outcome == "limit" for score in own))])
    header = [
        "method",
        "runs",
        "median candidates",
        "all candidates",
        "median subproblems",
        "all subproblems",
        "stopped",
    ]
    legend = (
        "The candidates that the theorem gave, and the subproblems that were solved: one for each candidate that has "
        "a plan and was not pruned. A run that the time limit stopped would have solved more."
    )
    return Section("work", "Work of the enumerations", legend, Table(header, rows))


def _profile(scores: Sequence[Score]) -> Section:
    factors = (1, 10, 100, 1000)
    rows = [
        [method, str(len(own)), *(_share([ratio <= factor for ratio in own.values()]) for factor in (*factors, 1e300))]
        for method, own in time_ratios(scores).items()
    ]
    header = ["method", "applies to", "fastest", *(f"within {factor:,}×" for factor in factors[1:]), "at all"]
    legend = (
        "Dolan–Moré profile: the share of instances on which the method gave an optimal plan within this factor of the "
        "fastest method that did. Each share is of the instances that the method applies to, so those differ."
    )
    return Section("profile", "Performance profile", legend, Table(header, rows))


def _wins(scores: Sequence[Score]) -> Section:
    rows = []
    for method, ratios in time_ratios(scores).items():
        won = [instance for instance, ratio in ratios.items() if ratio == 1]
        rows.append([method, str(len(won)), *(_described(won) if won else ["-"] * 4)])
    header = ["method", "wins", "types", "queues", "capacities", "families"]
    legend = "The instances on which the method was the fastest to give an optimal plan, with or without a proof."
    return Section("wins", "Where each method wins", legend, Table(header, rows, "<>>><<"))


def _described(instances: Sequence[Instance]) -> list[str]:
    def span(numbers: list[int]) -> str:
        return str(numbers[0]) if min(numbers) == max(numbers) else f"{min(numbers)}–{max(numbers)}"

    def tally(names: list[str]) -> str:
        return ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())

    return [
        span([instance.types for instance in instances]),
        span([instance.queues for instance in instances]),
        tally([instance.capacities for instance in instances]),
        tally([instance.family for instance in instances]),
    ]


def _shares(name: str, title: str, scores: Sequence[Score], column: Callable[[Instance], str]) -> Section:
    table = _crossed(grouped(scores, lambda score: column(score.instance)), _count)
    return Section(name, title, "Optimal plans, out of the instances that the method applies to.", table)


def _growth(key: Instance, scores: Sequence[Score]) -> Section:
    def cell(own: Sequence[Score]) -> str:
        return f"{_seconds(median(score.run.seconds for score in own))} ({_count(own)})"

    ordered = sorted(scores, key=lambda score: score.instance.types)
    table = _crossed(grouped(ordered, lambda score: f"n = {score.instance.types:,}"), cell)
    legend = "The median solving time in seconds, whatever the plan, and how many of the plans are optimal."
    return Section(series_name(key), f"Growth with n: {series_title(key)}", legend, table)


def _crossed(columns: dict[str, list[Score]], cell: Callable[[Sequence[Score]], str]) -> Table:
    """Methods down the side, and a cell for each column's runs that were not refused."""
    split = [by_method(members) for members in columns.values()]
    rows = [[name, *(cell(own) if (own := applied(part[name])) else "-" for part in split)] for name in split[0]]
    return Table(["method", *columns], rows)


def _starts(chances: dict[str, list[float]]) -> Section:
    most = len(next(iter(chances.values())))
    counts = sorted({count for count in (1, 2, 5, 10, 20, 50, 100) if count < most} | {most})
    rows = [[family, *(_whole_percent(curve[count - 1]) for count in counts)] for family, curve in chances.items()]
    header = ["family", *(f"{count} start{'s' * (count > 1)}" for count in counts)]
    legend = (
        f"The chance that so many of Ipopt's random starts include an optimal one, from the instances on which all "
        f"{most} starts ended within the time limit."
    )
    return Section("starts", "Chance of the optimum against the number of starts", legend, Table(header, rows))


def _outcomes(scores: Sequence[Score]) -> Section:
    seen = {score.run.outcome for score in scores}
    kinds = [outcome for outcome in OUTCOMES if outcome in seen]
    rows = []
    for method, own in by_method(scores).items():
        counts = Counter(score.run.outcome for score in own)
        load = max(score.run.load_seconds for score in own)
        rows.append([method, *(str(counts[kind]) for kind in kinds), _seconds(load)])
    legend = (
        "How the runs ended. Loading is the longest time that a process took to import, compile and warm up the "
        "method, less what an earlier method had loaded; it is part of no other figure."
    )
    return Section("outcomes", "Outcomes", legend, Table(["method", *kinds, "loading (s)"], rows))


def _failures(failed: Sequence[Score]) -> Section:
    runs = [score.run for score in failed[:_MOST_FAILURES]]
    rows = [[run.method, run.instance, run.outcome, " ".join(run.message.split())] for run in runs]
    legend = f"{'The first' if len(runs) < len(failed) else 'The'} runs that failed. runs.csv has them all."
    return Section("failures", "Failures", legend, Table(["method", "instance", "outcome", "message"], rows, "<<<<"))


def _with_interval(scores: Sequence[Score], measure: str) -> str:
    found, tried = breakdown.estimate(scores, measure), len(applied(scores))
    if measure == "time" or not tried:
        return _range(found, _seconds)
    return f"{round(found.value * tried)}/{tried} ({100 * found.low:.0f}–{found.high:.0%})"


def _range(found: Estimate, shown: Callable[[float], str]) -> str:
    if math.isnan(found.low):
        return "-" if math.isnan(found.value) else shown(found.value)
    return f"{shown(found.value)} ({shown(found.low)}–{shown(found.high)})"


def _count(scores: Sequence[Score]) -> str:
    return f"{sum(score.optimal for score in scores)}/{len(scores)}"


def _share(facts: Sequence[bool]) -> str:
    return _whole_percent(fmean(facts)) if facts else "-"


def _whole_percent(fraction: float) -> str:
    return f"{fraction:.0%}" if 0.01 <= fraction <= 0.99 else percent(fraction)


def _excess(fraction: float) -> str:
    return "<0.001%" if fraction < 1e-5 else f"{_two_digits(100 * fraction)}%"


def _seconds(seconds: float) -> str:
    return "<0.0001" if seconds < 1e-4 else _two_digits(seconds)


def _two_digits(number: float) -> str:
    return figure(float(f"{number:.2g}"), 2)
