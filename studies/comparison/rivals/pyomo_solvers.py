"""Any solver that Pyomo can call, on the model of `build_model`, from the first of "multistart"'s starts."""

import logging
import math
import os
import shutil
import subprocess
import sys
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from queuesplit.models.errors import InputError
from queuesplit.models.formulation.build import build_model
from queuesplit.models.formulation.parts import the_objective
from queuesplit.models.formulation.plans import read_plan
from queuesplit.models.formulation.values import load_plan
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import quoted
from queuesplit.solvers.nlp.starts import random_start
from queuesplit.solvers.runtime.budget import Budget
from queuesplit.solvers.runtime.settings import Settings
from queuesplit.structure.sites import has_papers_queues
from queuesplit.studies.comparison.rivals.answer import Answer
from queuesplit.studies.comparison.rivals.local_solves import IPOPT, tidied
from queuesplit.studies.erlang_rows import write_out_erlang_c

_ENDING = pyo.TerminationCondition


def find(name: str) -> Any:
    """The solver of this name. A program beside Python counts, also where its environment is not activated."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        beside = shutil.which(name, path=os.path.dirname(sys.executable)) if name else None
        for where in ({}, {"executable": beside}) if beside else ({},):
            try:
                solver = pyo.SolverFactory(name, **where)
                if solver.available(exception_flag=False):
                    return solver
            except Exception:  # Each of Pyomo's interfaces fails in a way of its own.
                continue
    raise InputError(f"Pyomo finds no solver {quoted(name)}. Install it, or put its program on the PATH.")


def solve(name: str, problem: Problem, settings: Settings) -> Answer:
    solver, model, plain = find(name), build_model(problem), has_papers_queues(problem)
    unit = problem.pooled_value if plain else 1.0
    if plain:  # An extension may overload the problem, so it starts from the model's own values.
        model.objective.expr /= unit
        load_plan(model, random_start(problem, settings.seed, 0))
    write_out_erlang_c(model)
    if name == "ipopt":
        solver.options.update(IPOPT | {"max_cpu_time": settings.time_limit})
    budget = Budget(settings.time_limit)
    try:
        results = solver.solve(model, timelimit=settings.time_limit, load_solutions=False)
    except subprocess.TimeoutExpired:
        return Answer(None, stopped=True, seconds=budget.seconds, solver=name)
    seconds, ending, plan = budget.seconds, results.solver.termination_condition, None
    if len(results.solution) and results.solver.status != pyo.SolverStatus.error:
        model.solutions.load_from(results)
        given = read_plan(model)
        # Under side constraints, other capacities than the solver's own may break them.
        plan = (tidied(problem, given.routing) or (given if problem.constraints else None)) if plain else given
    sign = int(the_objective(model).sense)
    bound = results.problem.lower_bound if sign > 0 else results.problem.upper_bound
    return Answer(
        None if plan is None else plan.routing,
        None if plan is None else plan.capacities,
        lower_bound=sign * bound * unit if isinstance(bound, float) and math.isfinite(bound) else -math.inf,
        stopped=ending == _ENDING.maxTimeLimit or seconds >= settings.time_limit,
        seconds=seconds,
        solver=name,
        reason=f"The solver ended with: {ending}.",
    )
