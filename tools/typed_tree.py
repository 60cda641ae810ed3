"""Lay out build/typed/queuesplit as a tree of links, because mypy and editors cannot follow `package-dir`."""

import shutil
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    tree = ROOT / "build/typed/queuesplit"
    shutil.rmtree(tree, ignore_errors=True)
    tree.mkdir(parents=True)
    links = {entry.name: entry for entry in (ROOT / folders.pop("queuesplit")).iterdir() if entry.name != "__pycache__"}
    links |= {package.split(".")[1]: ROOT / folder for package, folder in folders.items()}
    for name, target in links.items():
        (tree / name).symlink_to(target)


if __name__ == "__main__":
    main()
