"""The benchmarks run only on request, so a name that moves could break one unseen."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
def test_every_topic_imports():
    topics = [path.stem for path in (ROOT / "benchmarks").glob("[a-z]*.py")]
    assert "search" in topics
    subprocess.run(
        [sys.executable, "-c", "; ".join(f"import benchmarks.{topic}" for topic in topics)], check=True, cwd=ROOT
    )
