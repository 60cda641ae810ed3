# Set-up. This cell does nothing where queuesplit is installed. Elsewhere, as on Colab, it installs it and Ipopt.
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

SOURCE = ""  # where pip gets queuesplit: the path or URL of a wheel, a checkout or a git repository


def set_up():
    def run(*command):
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        print(done.stdout[-1500:] if done.returncode else "", end="")
        return done.returncode == 0

    here = Path.cwd()
    checkouts = [path for path in (here / "queuesplit", here, *here.parents) if (path / "app/course").is_dir()]
    nearby = [*checkouts, *here.glob("queuesplit-*.whl"), ""]
    source = os.environ.get("QUEUESPLIT_SOURCE") or SOURCE or str(nearby[0])
    if not source:
        raise RuntimeError("queuesplit is missing. Put its wheel beside this notebook, or set SOURCE above.")
    print("Installing queuesplit and Ipopt, which takes a few minutes.")
    pip = [sys.executable, "-m", "pip", "install"]
    if not run(*pip, source, "ipywidgets"):
        raise RuntimeError(f"pip could not install {source}. Its last words are above.")
    if Path("/usr/bin/apt-get").exists():
        apt = [*(["env", "sudo", "-n"] if os.geteuid() else []), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
        packages = "build-essential pkg-config python3-dev coinor-libipopt-dev liblapack-dev libblas-dev"
        run(*apt, "update")
        run(*apt, "install", "-y", "--no-install-recommends", *packages.split())
    print("Ready." if run(*pip, "cyipopt") else "Ipopt could not be installed, so SciPy's SLSQP will stand in.")
    importlib.invalidate_caches()


if not getattr(importlib.util.find_spec("queuesplit"), "origin", None):
    set_up()
