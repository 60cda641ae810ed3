"""The method `structured` against 20 Ipopt starts. Both times include building the model.

Random rows take 5 seeds. The subway table has a total capacity of 0.16, free or split 70/30.
"""

from collections.abc import Iterator
from functools import partial

import queuesplit as qs
from benchmarks.harness import Row, at_most, measured, paired, problems


def rows() -> Iterator[Row]:
    subway = qs.Problem(qs.example("subway"), queues=2, total_capacity=0.16)
    races = [
        ("Algorithm 4, 42 subway types, free", "separating_line", [subway], 10),
        ("Algorithm 2, 42 subway types, fixed", "separating_line", [subway.replace(capacities=[0.112, 0.048])], 10),
        ("Algorithm 5, 200 types", "consecutive_blocks", problems(200, 2, family="ordered", free=True), 1),
        ("Algorithm 3, 30 types", "three_segments", problems(30, 2, family="exponential"), 1),
        ("Algorithm 6, 6 types, 3 fixed queues", "polygons", problems(6, 3), 30),
        ("Algorithm 6, 6 types, 3 free queues", "polygons", problems(6, 3, free=True), 30),
    ]
    facts = []
    for name, theorem, inputs, most in races:
        # Named, since a few random types can meet a sharper theorem's assumption by chance.
        calls = {"structured": partial(qs.solve, theorem=theorem), "multistart": partial(qs.solve, method="multistart")}
        timings = paired(calls, inputs)
        yield at_most(f"{name}: time against 20 starts", timings.ratio("structured", "multistart"), most)
        yield measured(f"{name}: structured", 1000 * timings.seconds("structured"), "ms")
        for ours, theirs in zip(timings.results["structured"], timings.results["multistart"], strict=True):
            facts.append(ours.status == "optimal" and ours.value <= theirs.value * (1 + 1e-6))
    yield Row("proved optimal, and beaten by no start", f"{sum(facts)} of {len(facts)}", "all", all(facts))
