"""The method "paper": the paper's algorithms as printed and corrected, which solve every candidate."""

from dataclasses import replace

from queuesplit.models.problem import Problem
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.solvers.structured import method as structured
from queuesplit.solvers.structured.solution import StructuredSolution
from queuesplit.structure.catalogue import choose
from queuesplit.structure.polygons import Polygons

HOLDS, obstacle = structured.HOLDS, structured.obstacle


def solve(problem: Problem, settings: Settings) -> StructuredSolution:
    choice = choose(problem, settings.theorem)
    if type(choice.theorem) is Polygons:
        choice = replace(choice, theorem=Polygons(widest_only=False))
    found = structured.best_candidate(problem, replace(settings, prune=False), choice, "paper")
    # What `structured` counts as pruned are here only the candidates without a stable plan.
    return replace(found, work={**found.work, "pruned": 0})
