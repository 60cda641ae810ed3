"""Run built-in studies afresh, and put their tables and pictures in the manual: `make study SUITES="full hard"`.

Their times are published, so keep the machine quiet.
"""

import re
import shutil
import sys
import time
from pathlib import Path

import queuesplit as qs
from queuesplit.models import checks
from queuesplit.studies.comparison.design import PRESETS
from queuesplit.studies.comparison.report.sections import summary
from queuesplit.studies.comparison.report.study import Study
from queuesplit.studies.comparison.report.tables import markdown

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/background/study-results.md"
PROFILED = ("search", "structured", "paper", "rule_of_thumb+ipopt", "ipopt-20", "evolution", "scip")


def publish(name: str, result: Study) -> None:
    """Replace what stands between the page's two marks for this study."""
    design, run = result.design, result.scores[0].run
    conditions = f"{len(design.instances)} instances, {design.time_limit:g} s a run; {run.hardware}."
    table = result.survival() if design.theorem else summary(result.scores).table
    text = f"{conditions}\n\n{markdown(table)}"
    marks = re.compile(rf"(<!-- {name} -->\n).*?(\n<!-- end -->)", re.DOTALL)
    PAGE.write_text(marks.sub(lambda found: found[1] + text + "\n" + found[2], PAGE.read_text("utf-8")), "utf-8")
    if name == "full":
        qs.plots.save(qs.plots.study_profile(result, methods=PROFILED), ROOT / "docs/images/study-profile.png")
        qs.plots.save(qs.plots.study_starts(result), ROOT / "docs/images/study-starts.png")


def main(names: list[str]) -> None:
    for name in [checks.choice("The suite", name, PRESETS) for name in names]:
        folder, began = ROOT / "build/studies" / name, time.perf_counter()
        shutil.rmtree(folder, ignore_errors=True)
        print(result := qs.study(name, folder), f"It took {time.perf_counter() - began:.0f} s.", sep="\n")
        if not result.consistent:
            sys.exit(f"The study {name} is inconsistent, so it is not published.")
        publish(name, result)


if __name__ == "__main__":
    main(sys.argv[1:] or ["full"])
