import dataclasses

import pytest
from commands import run

from queuesplit.plots.paper import FIGURES
from queuesplit.studies.paper import reproduction
from queuesplit.studies.paper.check import Check
from queuesplit.studies.paper.type_choice import experiment, standard_error

# Computed independently of this package, by brute force and many local solves.
REFERENCE = {
    "Proposition 1": [1.085858586, 5.561111111],
    "Proposition 2": [2.045454545, 6.061111111],
    "Example 1: x₂": [0.6545271, 1.025487243],
    "Example 1: wait of": 0.6766061543,
    "Example 1: x₃": [0.9399654, 0.6747173476],
    "Example 2: the recovered": [25 / 58, 14 / 29],
    "Example 3: derivatives": [0.17502545, 0.15398159],
    "Example 3: wait of (1, 0.8, 1)": 0.3753888719,
    "Example 3: the optimal shares": [1, 0.8360697, 1],
    "Example 3: the optimal wait": 0.3446417932,
    "Example 4: x₂": [0.6617191, 1.139597735],
    "Example 4: sojourn of": 0.7725891578,
    "Wait against sojourn: the v₃": [78.81255, 79.18131],
    "Theorem 7, order": [169.7978305, 181.1013355],
    "Theorem 10 on {3": [9, 9],
    "Choice of types: one pooled": [0.3340241, 0.3008125],
}


@pytest.fixture(scope="module")
def result():
    return reproduction.reproduce(repetitions=10)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_computed_numbers_match_the_reference(result, name):
    (check,) = (check for check in result.checks if check.name.startswith(name))
    assert check.computed == pytest.approx(REFERENCE[name], rel=1e-6)


def test_only_the_known_corrections_disagree(result):
    differing = [check.name.split(":")[0] for check in result.checks if not check.agrees]
    theorem_7 = ["Theorem 7, order", "Theorem 7, whole types"]
    assert differing == ["Example 2", *theorem_7, "Nesting under sojourn", "Proof of Theorem 8"]
    assert result.as_expected and "repeated 10 times, not the paper's 1,000" in str(result)


def test_the_command_prints_json_and_exits_0_despite_the_corrections(monkeypatch, result):
    monkeypatch.setattr(reproduction, "reproduce", lambda *_: result)
    done = run("paper", "--json")
    assert done.status == 0
    for check in done.json["checks"]:
        assert {"name", "printed", "computed", "agrees", "note"} <= set(check)
        numbers = check["computed"] if isinstance(check["computed"], list) else [check["computed"]]
        assert all(isinstance(number, int | float) for number in numbers)


def test_an_unexpected_disagreement_exits_1(monkeypatch, result):
    wrong = dataclasses.replace(result, checks=(Check.of("Example", 0.65, 0.66, 0.005),))
    monkeypatch.setattr(reproduction, "reproduce", lambda *_: wrong)
    done = run("paper")
    assert done.status == 1 and "UNEXPECTED" in done.out


def test_a_folder_for_plots_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    done = run("paper", "--plots", tmp_path / "file")
    assert done.status == 2 and not done.out


@pytest.mark.slow
def test_the_default_run_agrees_and_draws_every_figure(tmp_path):
    done = run("paper", "--plots", tmp_path / "figures")
    assert done.status == 0 and "--full" in done.out
    assert {path.name for path in (tmp_path / "figures").iterdir()} == set(FIGURES)


@pytest.mark.sweep
def test_the_full_experiment_matches_an_independent_run():
    choice = experiment(reproduction.FULL)
    reference = (choice.estimated, [0.3045, 0.2855, 0.2853, 0.2850]), (choice.true, [0.3617, 0.3436, 0.3473, 0.3482])
    for waits, means in reference:
        # Both runs have this standard error.
        assert (abs(waits.mean(axis=0) - means) < 3 * 2**0.5 * standard_error(waits)).all()
    assert choice.true.mean(axis=0).argmin() == 1 and choice.true.mean(axis=0).min() > choice.pooled
