# Set-up. Does nothing if queuesplit is present. Otherwise, as on Colab, installs it and Ipopt.
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

SOURCE = ""  # where pip gets queuesplit: the path or URL of a wheel, a checkout or a repository


def set_up():
    def run(*command):
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        print(done.stdout[-1500:] if done.returncode else "", end="")
        return done.returncode == 0

    here = Path.cwd()
    nearby = [p for p in (here / "queuesplit", here, *here.parents) if (p / "app/course").is_dir()]
    nearby += [*here.glob("queuesplit-*.whl"), ""]
    source = os.environ.get("QUEUESPLIT_SOURCE") or SOURCE or str(nearby[0])
    if not source:
        raise RuntimeError("No queuesplit. Put its wheel beside this notebook, or set SOURCE.")
    print("Installing queuesplit and Ipopt, which takes a few minutes.")
    pip = [sys.executable, "-m", "pip", "install"]
    if not run(*pip, source, "ipywidgets"):
        raise RuntimeError(f"pip could not install {source}. Its last words are above.")
    if Path("/usr/bin/apt-get").exists():
        as_root = ["env", "sudo", "-n"] if os.geteuid() else []
        apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-y"]
        run(*apt, "update")
        needs = ["build-essential", "pkg-config", "python3-dev", "liblapack-dev", "libblas-dev"]
        run(*apt, "install", "--no-install-recommends", "coinor-libipopt-dev", *needs)
    print("Ready." if run(*pip, "cyipopt") else "No Ipopt, so SciPy's SLSQP will stand in.")
    importlib.invalidate_caches()


if not getattr(importlib.util.find_spec("queuesplit"), "origin", None):
    set_up()
