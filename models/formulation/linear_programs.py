"""Small linear programs, perhaps with integers, by HiGHS. Their answers are only ever tried as plans."""

from typing import Any

import highspy
import numpy as np

from queuesplit.models.arrays import Floats, Mask


def minimised(cost: Floats, rows: Any, limits: Floats, bounds: Floats, integer: Mask, **options: Any) -> Floats | None:
    """The best point found, if any. `rows` is a SciPy array, and `limits` and `bounds` have their low ends first."""
    program, rows, solver = highspy.HighsLp(), rows.tocsc(), highspy.Highs()
    program.num_row_, program.num_col_ = rows.shape
    program.row_lower_, program.row_upper_ = limits
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, *bounds
    program.a_matrix_.start_, program.a_matrix_.index_, program.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    if integer.any():
        program.integrality_ = [highspy.HighsVarType(int(whole)) for whole in integer]
    for name, value in {"output_flag": False, **options}.items():
        solver.setOptionValue(name, value)
    if solver.passModel(program) == highspy.HighsStatus.kError:
        return None
    solver.run()
    found = solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return np.array(solver.getSolution().col_value) if found else None
