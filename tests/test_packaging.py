import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from support import ROOT

import queuesplit as qs

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"]


def test_the_two_versions_agree():
    assert qs.__version__ == PROJECT["project"]["version"]


def test_every_public_name_loads():
    assert [name for name in qs.__all__ if getattr(qs, name, None) is None] == []


@pytest.mark.slow
def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    # Built from a copy and through the source archive, so that no earlier build can fill a gap.
    source = tmp_path / "source"
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    expected = {
        f"{package.replace('.', '/')}/{path.relative_to(source / folder).as_posix()}"
        for package, folder in FOLDERS.items()
        for path in (source / folder).rglob("*")
        if path.is_file() and not (path.name == "README.md" and folder in ("solvers", "certificates"))
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, source], check=True, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert "queuesplit/data/mooncake_types.csv" in expected
    assert held == expected
