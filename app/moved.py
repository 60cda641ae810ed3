"""Module paths that a release documented, and where each module is now. Both paths give the same module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "queuesplit.models.constraint_kinds": "queuesplit.models.constraints.kinds",
    "queuesplit.solvers.exact": "queuesplit.solvers.search",
    "queuesplit.solvers.exact.chain": "queuesplit.solvers.chain.method",
    "queuesplit.solvers.exact.search": "queuesplit.solvers.search.method",
    "queuesplit.solvers.subproblems": "queuesplit.solvers.structured",
    "queuesplit.solvers.subproblems.collinear": "queuesplit.solvers.structured.collinear",
    "queuesplit.studies.certificate_check": "queuesplit.studies.verification.certificate_check",
    "queuesplit.studies.cross_check": "queuesplit.studies.verification.cross_check",
}


class OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
