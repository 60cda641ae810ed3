import subprocess
import sys

import pytest

from queuesplit.solvers.nlp import engines


@pytest.mark.ipopt
def test_ipopt_loads_after_pyarrow():
    source = "import pyarrow\nfrom queuesplit.solvers.nlp.engines import engine\nprint(engine().name, engine().notes)"
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Ipopt"), "Run make setup."


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("raise ImportError('libstdc++.so.6: version not found')", ["version not found", "Import cyipopt before"]),
        ("raise ValueError('numpy.dtype size changed')", ["size changed", "Install cyipopt again"]),
        ("import a_part_of_it", ["a_part_of_it", "Install cyipopt again"]),
    ],
)
def test_a_cyipopt_that_cannot_load_is_not_called_absent(tmp_path, monkeypatch, source, words):
    (tmp_path / "cyipopt.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cyipopt", raising=False)
    found = engines.engine.__wrapped__()
    (note,) = found.notes
    assert found.name == "SciPy SLSQP" and "not installed" not in note
    assert all(part in note for part in words)
