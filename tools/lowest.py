"""Make build/lowest ready: the lowest Python and the lowest version of each package that pyproject.toml declares.

Python and cyipopt come from conda-forge if micromamba, mamba or conda is there. Else that Python must be on PATH, and
cyipopt is built against the system's Ipopt. It returns at once if nothing has changed.
"""

import re
import shutil
import sys
import tomllib

from set_up import ROOT, find_conda, fingerprint, has_system_ipopt, prefer_own_cpp_library, run, tell, works

FOLDER = ROOT / "build/lowest"
PYTHON = FOLDER / "bin/python"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def main() -> None:
    stamp, state = FOLDER / "ready", fingerprint()
    if stamp.is_file() and stamp.read_text() == state:
        return
    version = PROJECT["requires-python"].removeprefix(">=")
    pins = [lowest(entry) for entry in (*PROJECT["dependencies"], *EXTRAS["scip"], *EXTRAS["casadi"], *EXTRAS["dask"])]
    ipopt = [lowest(entry) for entry in EXTRAS["ipopt"]]
    tell(f"Installing Python {version} and the lowest declared versions into build/lowest.")
    from_conda = create_with_conda(f"python={version}", *ipopt, *(pin for pin in pins if pin.startswith("numpy==")))
    if not from_conda:
        tell(f"conda-forge did not provide them. Going on with python{version} and its venv.")
        create_with_venv(f"python{version}")
    if from_conda or has_system_ipopt():
        pins += ipopt
    else:
        tell("There is no Ipopt, so the lowest cyipopt is not tested. To get Ipopt, see docs/guides/install.md.")
    pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile")
    if not run(*pip, *pins, "ciw", "hypothesis", "pytest", "pytest-xdist", "--editable", "."):
        sys.exit("pip could not install the lowest versions together. Raise the minimum that it names above.")
    prefer_own_cpp_library(FOLDER)
    stamp.write_text(state)


def lowest(requirement: str) -> str:
    found = re.fullmatch(r"([\w.\[\]-]+)>=([\d.]+)(,.*)?", requirement)
    if found is None:
        sys.exit(f'pyproject.toml gives no minimum for "{requirement}". Write it as NAME>=VERSION.')
    return f"{found[1]}=={found[2]}"


def create_with_conda(*packages: str) -> bool:
    shutil.rmtree(FOLDER, ignore_errors=True)
    conda, channel = find_conda(), ("--override-channels", "--channel", "conda-forge")
    return conda is not None and run(conda, "create", "--quiet", "--prefix", FOLDER, *channel, "pip", *packages)


def create_with_venv(python: str) -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    if not works(python, "-m", "venv", FOLDER):
        sys.exit(f"This needs {python} with its venv module, or micromamba. Install one, and run make again.")


if __name__ == "__main__":
    main()
