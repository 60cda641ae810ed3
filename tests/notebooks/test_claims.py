"""What a lesson says of random data must hold when its own code runs with other seeds."""
# ruff: noqa: E501

import runpy
from collections import Counter

import pytest
from matplotlib import pyplot, rc_context
from support import ROOT

from queuesplit.solvers.nlp.starts import MIX

TOOL = runpy.run_path(str(ROOT / "tools/notebooks.py"))
SEEDS, NEEDED = 20, 19

# Each claim is an expression in the lesson's names, after its last cell.
CLAIMS = {
    "01_pool_or_split": {
        "the largest jumps follow films": "film[np.argsort(np.diff(wait))[-5:]].all()",
        "a clip may wait hundreds of times its size": "wait[~film].max() > 20",
        "the runs scatter around the formula": "abs(np.mean([simulated(rate, r) for r in range(8)]) / pooled - 1) < 0.15",
        "more so at a high load": "np.std(means) > 10 * np.std([simulated(rate / 4, r) for r in range(8)])",
        "the split plan simulates as predicted": "abs(np.mean(runs) / best.value - 1) < 0.1",
    },
    "02_pyomo_and_ipopt": {
        "seconds give the two minima": "{(ok, round(w, 3)) for ok, w in results['seconds']} == {(1, 5.741), (1, 6.247)}",
        "years give false successes": "sum(ok and w > 6.3 for ok, w in results['years']) >= 15",
        "nanoseconds give false failures": "sum(not ok and w < 5.742 for ok, w in results['nanoseconds']) >= 10",
        "small units lose the worse minimum": "all(w < 5.742 for _, w in results['milliseconds'])",
        "it returns without the scaling": "any(round(w, 3) == 6.247 for _, w in results['milliseconds,\\nscaling off'])",
        "20 starts find the optimum": "round(many.value, 3) == 5.741 and many.status == 'local'",
    },
    "04_conditions_to_geometry": {
        "there are three polygons": "three.status == 'optimal' and three.plan.used.all()",
        "the printed theorem fails": "trials['blocks lose'].any()",
        "the corrected one does not": "not (trials['blocks lose'] & trials['corrected condition holds']).any()",
    },
    "05_bounds_and_branching": {"a thousand types are proved": "large.status == 'optimal'"},
    "07_structured_or_general": {
        "the exact methods agree": "runs[runs['method'].isin(METHODS[1:])]['optimal'].all()",
        "ten starts mostly do": "runs[runs['method'] == 'random starts']['optimal'].mean() >= 0.75",
        "some instances are much harder": "np.ptp(p) >= 0.5",
        "no bound is above a plan": "(race['lower bound'] <= 1.000001 * race.groupby(level=[0, 1])['mean wait'].transform('min')).all()",
        "SCIP's gap is wide with free capacities": "race.loc[16, '3 free', 'scip'].pipe(lambda row: row['lower bound'] < 0.9 * row['mean wait'])",
        "the search proves the hard instance": "one.status == 'optimal'",
    },
    "08_log_to_advice": {
        "exports get their own queue": "best.routing[0] @ best.routing[1:].sum(axis=0) < 1e-6",
        "about a quarter is promised": "0.2 < 1 - best.value / best.pooled_value < 0.3",
        "real waits are ten times longer": "replayed.pooled.mean > 10 * best.pooled_value and replayed.mean > 10 * best.value",
        "the optimum loses beyond chance": "replayed.saving.high < 0",
        "the gaps are not Poisson's": "fitted.gap_scv > 1.5",
        "Poisson arrivals keep the promise": "abs(ours[1][1].value - ours[1][0]) < 0.05",
        "the prediction stays flat": "np.ptp([predicted for predicted, _ in ours.values()]) < 0.05",
        "Mooncake saves more than promised": "theirs[4][1].low > theirs[4][0] > 0",
        "the advice avoids the loss": "advice.recommended.mean <= 1.000001 * replayed.pooled.mean",
        "priorities beat both": "advice.priority.unseen < 0.8 * np.nanmin([advice.unseen.pooled, advice.unseen.replayed])",
    },
}  # fmt: skip


def sources(lesson):
    cells = TOOL["code_cells"](TOOL["read"](TOOL["FOLDER"] / f"{lesson}.ipynb"))[1:]
    return [cell.source for cell in cells if "slider(" not in cell.source]


def test_every_lesson_with_random_data_has_a_seed_and_claims():
    code = {path.stem: "\n".join(sources(path.stem)) for path in TOOL["lessons"]()}
    random = [lesson for lesson, text in code.items() if "default_rng" in text or "seed=" in text]
    assert random == [lesson for lesson, text in code.items() if "\nSEED = 0" in text] == list(CLAIMS)


def test_lesson_7_describes_the_starts_of_multistart():
    random = [MIX[number % len(MIX)][0] == "shares" for number in range(10)]
    assert random[0] and sum(random) == 3


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("lesson", CLAIMS)
def test_each_claim_holds_for_19_of_20_seeds(lesson):
    held, cells = Counter(), sources(lesson)
    for seed in range(SEEDS):
        names = {}
        with rc_context():
            for source in cells:
                exec(source.replace("\nSEED = 0", f"\nSEED = {seed}"), names)
                pyplot.close("all")
        assert names["SEED"] == seed
        held.update({claim: int(bool(eval(test, names))) for claim, test in CLAIMS[lesson].items()})
    print("Seeds for which each claim held:", dict(held))
    assert {claim: count for claim, count in held.items() if count < NEEDED} == {}
