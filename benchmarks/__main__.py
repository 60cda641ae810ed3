"""`python -m benchmarks [TOPIC...]`: Markdown tables on standard output, and status 1 if a target is missed."""

import argparse
import os
import sys
import traceback
from importlib import import_module
from pathlib import Path

from queuesplit.studies.comparison.trials.timing import TIMED_ENVIRONMENT, hardware, versions


def main() -> int:
    # NumPy reads these once, when it loads, so the imports that load it come later.
    os.environ.update(TIMED_ENVIRONMENT)
    known = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if path.stem != "harness")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure speed and memory.")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--cpu", action="store_true", help="time calls by CPU time, for tuning on a busy machine")
    arguments = parser.parse_args()
    if unknown := [topic for topic in arguments.topics if topic not in known]:
        parser.error(f"there is no topic {unknown[0]}; use any of {', '.join(known)}")
    if arguments.cpu:
        os.environ["QUEUESPLIT_BENCH_CPU"] = "1"
    clock = "CPU time" if os.environ.get("QUEUESPLIT_BENCH_CPU") else "Wall time"
    print(f"Hardware: {hardware()}. Versions: {versions()}.\n")
    print(f"{clock}, warm, with one thread of linear algebra. Ratios are paired; figures are medians over the inputs.")
    passed = [report(topic) for topic in arguments.topics or known]
    return 0 if all(passed) else 1


def report(topic: str) -> bool:
    """Print a topic's table. A topic that fails keeps its earlier rows, and does not stop the others."""
    from benchmarks.harness import Row
    from queuesplit.models.reporting.text import Table
    from queuesplit.studies.comparison.report.tables import markdown

    rows, about = [], ""
    try:
        module = import_module(f"benchmarks.{topic}")
        about = (module.__doc__ or "").strip()
        for row in module.rows():
            print(f"{topic}: {row.what}: {row.measured}", file=sys.stderr)
            rows.append(row)
    except Exception as error:
        traceback.print_exc()
        rows.append(Row("the topic runs to its end", type(error).__name__, "no error", False))
    words = {True: "met", False: "MISSED", None: ""}
    cells = [[row.what, row.measured, row.target, words[row.met]] for row in rows]
    table = markdown(Table(["What", "Measured", "Target", "Result"], cells, "<>><"))
    print(f"\n## {topic}\n\n{about}\n\n{table}", flush=True)
    return all(row.met is None or row.met for row in rows)


if __name__ == "__main__":
    sys.exit(main())
