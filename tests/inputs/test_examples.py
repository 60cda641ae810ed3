import pytest
from commands import run

import queuesplit as qs
from queuesplit.inputs.examples import EXAMPLES


@pytest.mark.parametrize(
    ("name", "count", "pooled"),
    [
        ("mooncake", 8, 1.567527972),
        ("mooncake_fine", 12, 1.567527972),
        ("azure_code", 8, 3.372962301),
        ("subway", 42, 429.7873035),
    ],
)
def test_each_example_has_its_known_pooled_wait(name, count, pooled):
    problem = qs.Problem(qs.example(name), 2, total_capacity=EXAMPLES[name].total_capacity)
    assert len(problem.types) == count
    assert problem.pooled_value == pytest.approx(pooled, rel=1e-9)


def test_an_unknown_example_suggests_the_nearest():
    with pytest.raises(qs.InputError, match='Did you mean "azure_code"'):
        qs.example("azure")


def test_an_examples_name_serves_as_a_table_unless_there_is_such_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert qs.read_types("subway").names == qs.example("subway").names
    assert run("solve", "mooncake", "--json").json["value"] == pytest.approx(1.469619949, rel=1e-6)
    fixed = run("solve", "mooncake", "--capacities", "70000,30000", "--json").json
    assert fixed["value"] < 1
    (tmp_path / "subway").write_text("type,rate,mean,cv\nown,1,2,1\n")
    assert qs.read_types("subway").names == ("own",)
