import pyarrow as pa

from queuesplit.inputs.formats.cells import narrow


def test_narrowing_keeps_accents_and_syllables_whole():
    cells = pa.array(["１２ März", "fe\u0301vr.", "3월", None, ""])
    assert narrow(cells).to_pylist() == ["12 März", "févr.", "3월", None, ""]
