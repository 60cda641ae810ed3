"""The model as an AMPL .nl file, which nearly every nonlinear solver reads."""

import io
import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from queuesplit.inputs.stored import replacing
from queuesplit.models.errors import InputError
from queuesplit.models.problem import Problem
from queuesplit.models.reporting.text import plain

_HEADER_LINES = 10


def write_nl(problem_or_model: Problem | Any, path: str | os.PathLike[str]) -> None:
    """Write a problem's Pyomo model, or an edited one, as a .nl file in the user's units.

    The names of its rows and variables go beside it, in files that end in .row and .col. Whole servers are
    written out with a binary for each count.
    """
    from pyomo.core import Block
    from pyomo.repn.plugins.nl_writer import NLWriter

    from queuesplit.models.formulation.build import build_model
    from queuesplit.studies.erlang_rows import write_out_erlang_c

    if Path(path).suffix != ".nl":
        raise InputError(f"{plain(path)} does not end in .nl, which solvers expect. Give it that ending.")
    model = problem_or_model.clone() if isinstance(problem_or_model, Block) else build_model(problem_or_model)
    write_out_erlang_c(model)
    texts = {suffix: io.StringIO() for suffix in (".nl", ".row", ".col")}
    # With Pyomo's presolve or scaling, a solver's answer would no longer be the routing and capacities by name.
    NLWriter().write(model, *texts.values(), symbolic_solver_labels=True, linear_presolve=False, scale_model=False)
    contents = {suffix: text.getvalue() for suffix, text in texts.items()}
    # Pyomo repeats the names as comments below the header, where some readers, such as CasADi's, take none.
    *header, body = contents[".nl"].split("\n", _HEADER_LINES)
    contents[".nl"] = "\n".join([*header, re.sub(r"\t#.*", "", body)])
    with ExitStack() as files:
        for suffix, text in contents.items():
            temporary = files.enter_context(replacing(Path(path).with_suffix(suffix)))
            temporary.write_text(text, encoding="utf-8", newline="\n")
