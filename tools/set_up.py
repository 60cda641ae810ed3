"""Make .venv ready: `python3 tools/set_up.py [EXTRA]`. It returns at once if nothing has changed.

Ipopt comes from conda-forge if micromamba, mamba or conda is there; else cyipopt is built against the system's Ipopt;
else there is none, and SciPy's SLSQP stands in. This script runs before anything is installed, on whatever Python
the machine has, so it keeps to the standard library of 3.8.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin/python"
# Exists only while this script creates .venv. It lies outside, because conda refuses a folder that is not empty.
UNFINISHED = ROOT / "build/venv-unfinished"
NEW_ENOUGH = "import sys; sys.exit(sys.version_info < (3, 11))"
# A conda environment would count packages in the user's home as installed.
ENVIRONMENT = {**os.environ, "PYTHONNOUSERSITE": "1", "CONDA_ALWAYS_YES": "true", "MAMBA_ALWAYS_YES": "true"}


def main(extra: str = "") -> None:
    UNFINISHED.parent.mkdir(exist_ok=True)
    with open(UNFINISHED.with_name("venv-lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        state = fingerprint()
        if any(stamp.is_file() and stamp.read_text() == state for stamp in (stamp_of(extra), stamp_of("dev"))):
            return
        if UNFINISHED.exists() and not (VENV / "bin/queuesplit").exists():
            shutil.rmtree(VENV, ignore_errors=True)
        if not VENV.exists():
            create()
        if not works(PYTHON, "-c", NEW_ENOUGH):
            sys.exit(".venv holds no working Python 3.11 or later. Remove .venv, and run make again.")
        install(extra)
        stamp_of(extra).write_text(state)


def stamp_of(extra: str) -> Path:
    return VENV / f"ready-{extra or 'base'}"


def fingerprint() -> str:
    """All that an installation depends on. It is editable, so that includes where the checkout lies."""
    facts = [str(ROOT), (ROOT / "pyproject.toml").read_text(encoding="utf-8"), str(has_system_ipopt())]
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()


def create() -> None:
    UNFINISHED.touch()
    if not create_with_conda():
        create_with_venv()
    UNFINISHED.unlink()


def find_conda() -> str | None:
    # Where conda is a shell function, only these variables lead to it.
    names = ["micromamba", "mamba", "conda", os.environ.get("MAMBA_EXE"), os.environ.get("CONDA_EXE")]
    return next((path for path in map(shutil.which, filter(None, names)) if path), None)


def create_with_conda() -> bool:
    conda = find_conda()
    if conda is None:
        return False
    tell(f"Creating .venv with {Path(conda).name}: Python and Ipopt from conda-forge.")
    if run(conda, "env", "create", "--quiet", "--prefix", VENV, "--file", ROOT / "environment.yml"):
        return True
    tell(f"{Path(conda).name} failed. Going on without it.")
    shutil.rmtree(VENV, ignore_errors=True)
    return False


def create_with_venv() -> None:
    choices = [sys.executable, *(f"python3.{minor}" for minor in (12, 13, 11, 14))]
    python = next((choice for choice in choices if works(choice, "-c", NEW_ENOUGH)), None)
    if python is None:
        sys.exit("queuesplit needs Python 3.11 or later. Install it, or micromamba, and run make again.")
    tell("Creating .venv with Python's venv.")
    if not run(python, "-m", "venv", VENV):
        sys.exit("Python could not create .venv. On Debian or Ubuntu, install python3-venv and run make again.")


def install(extra: str) -> None:
    target = f".[{extra}]" if extra else "."
    tell(f"Installing {target} into .venv. The first time takes a minute or more.")
    if not pip("--editable", target):
        sys.exit("pip failed. Mend what it reports above, and run make again.")
    prefer_own_cpp_library(VENV)
    if not has_cyipopt() and has_system_ipopt():
        tell("Building cyipopt against the system's Ipopt.")
        pip("--editable", ".[ipopt]")
    if not has_cyipopt():
        tell("There is no Ipopt, so SciPy's SLSQP stands in. To get Ipopt, see docs/guides/install.md.")


def prefer_own_cpp_library(prefix: Path) -> None:
    """Make a conda environment's Python load its own libstdc++ as it starts.

    A process keeps the first one that it loads. A wheel such as pyarrow's would load the system's, which can be too
    old for conda-forge's Ipopt.
    """
    library = prefix / "lib/libstdc++.so.6"
    if library.exists():
        line = f"import ctypes, os; os.path.exists({str(library)!a}) and ctypes.CDLL({str(library)!a})\n"
        for folder in prefix.glob("lib/python3*/site-packages"):
            (folder / "own-libstdcxx.pth").write_text(line)


def has_system_ipopt() -> bool:
    return works("pkg-config", "--exists", "ipopt")


def has_cyipopt() -> bool:
    return works(PYTHON, "-c", "import cyipopt")


def pip(*arguments: str) -> bool:
    return run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)


def run(*command: str | Path, output: int | None = None) -> bool:
    try:
        status = subprocess.call(command, cwd=ROOT, env=ENVIRONMENT, stdout=output, stderr=output)
    except OSError:
        return False
    if status < 0:
        sys.exit(f"{command[0]} was stopped by signal {-status}. Run make again to go on.")
    return status == 0


def works(*command: str | Path) -> bool:
    return run(*command, output=subprocess.DEVNULL)


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run make again to go on.")
