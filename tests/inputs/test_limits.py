"""Each stated limit, at its real size: the command refuses by name in a process whose memory is capped."""

import gzip
import subprocess
import sys
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")]

# Address space, of which the libraries alone take about half. 50 million rows as numbers would not fit.
CAP = 1_000_000_000
CAPPED = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, ({CAP}, {CAP}))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from queuesplit.cli import main
main()
"""
SOLVE, FIT = ("solve", "--queues", "2"), ("fit", "--time-unit", "s")


def lines(header, row, count):
    def write(path):
        with gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file:
            file.write(header)
            for _ in range(count // 100_000):
                file.write(row * 100_000)
            file.write(row)

    return write


def long_parquet(path):
    part = pa.table({"time": pa.repeat(1, 1_000_001), "work": pa.repeat(1, 1_000_001)})
    with parquet.ParquetWriter(path, part.schema) as writer:
        for _ in range(50):
            writer.write_table(part)


def long_problem(path):
    ones = "[" + "1," * 2_000_000 + "1]"
    path.write_text(f'{{"rate": {ones}, "mean": {ones}, "second_moment": {ones}, "queues": 2}}')


def swollen_workbook(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("sheet1.xml", "w") as part,
    ):
        for _ in range(1100):
            part.write(b" " * 10**6)


def text(content):
    return lambda path: path.write_text(content)


@pytest.mark.parametrize(
    ("name", "write", "command", "limit"),
    [
        ("types.csv", lines(b"rate,mean,scv\n", b"1,1,1\n", 2_000_000), SOLVE, "2,000,000"),
        ("types.jsonl", lines(b"", b'{"rate":1,"mean":1,"scv":1}\n', 2_000_000), SOLVE, "2,000,000"),
        ("problem.json", long_problem, ("solve",), "2,000,000"),
        ("few.csv", text("rate,mean,scv\n0.5,1,1\n"), ("solve", "--queues", "1000000000"), "64"),
        ("log.csv", lines(b"time,work\n", b"1,1\n", 50_000_000), FIT, "50,000,000"),
        ("log.csv.gz", lines(b"time,work\n", b"1,1\n", 50_000_000), FIT, "50,000,000"),
        ("log.parquet", long_parquet, FIT, "50,000,000"),
        ("deep.json", text("[" * 10**7), SOLVE, "32"),
        ("deep.jsonl", text('{"time":1,"work":1}\n{"time":' + "[" * 33 + "]" * 33 + "}\n"), FIT, "32"),
        ("book.xlsx", swollen_workbook, SOLVE, "1 GB"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value else "",
)
def test_a_file_beyond_a_limit_is_refused_within_a_memory_cap(tmp_path, monkeypatch, name, write, command, limit):
    # Each thread of these libraries reserves address space, so their number must not follow the machine's cores.
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    write(path := tmp_path / name)
    result = subprocess.run([sys.executable, "-c", CAPPED, *command, path], capture_output=True, text=True)
    path.unlink()
    assert (result.returncode, result.stdout) == (2, ""), result.stderr
    assert f"limit of {limit}" in " ".join(result.stderr.split())
