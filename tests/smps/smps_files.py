"""A newsvendor in SMPS, to be varied: buy X at 1, then sell Y <= X at 3, up to the demand."""

import numpy as np
from ways import solve_extensive

from dsc.model.smps import SmpsSource
from dsc.scenarios.spec import ScenarioSpec
from dsc.solvers.result import Context, Gap

CORE = """NAME news
ROWS
 N COST
 L BUDGET
 L STOCK
 L DEMAND
COLUMNS
 X COST 1 BUDGET 1
 X STOCK -1
 Y COST -3 STOCK 1
 Y DEMAND 1
RHS
 B BUDGET 100 DEMAND 10
ENDATA
"""
TIME = "TIME news\nPERIODS\n X BUDGET T1\n Y STOCK T2\nENDATA\n"
DEMAND = "INDEP DISCRETE\n B DEMAND 4 T2 0.5\n B DEMAND 8 T2 0.5\n"  # buy 8 and sell 6 on average: -10

# Stock is bought at 1, 2 and then 5, and each of the two demands must be met.
CORE3 = """NAME stock
ROWS
 N COST
 G D2
 G D3
COLUMNS
 X1 COST 1 D2 1
 X1 D3 1
 X2 COST 2 D2 1
 X2 D3 1
 X3 COST 5 D3 1
RHS
 B D2 1 D3 2
ENDATA
"""
TIME3 = "TIME stock\nPERIODS\n X1 COST T1\n X2 D2 T2\n X3 D3 T3\nENDATA\n"


def write(folder, stoch=DEMAND, core=CORE, time=TIME):
    for suffix, text in (("cor", core), ("tim", time), ("sto", f"STOCH news\n{stoch}ENDATA\n")):
        (folder / f"news.{suffix}").write_text(text, encoding="utf-8")
    return folder


def extended(sections, core=CORE):
    return core.replace("ENDATA", sections + "ENDATA")


def load(target, **spec):
    return SmpsSource(target, {}, ScenarioSpec(**spec)).problem()


def optimum(problem):
    result = solve_extensive(problem, Context(gap=Gap(1e-9, 1e-9)))
    assert result.status == "optimal"
    return problem.program.sign * result.cost


def dense(problem, scenario=0):
    """One scenario's numbers as plain arrays."""
    program, features = problem.program, problem.features[scenario]
    matrix = np.zeros((len(program.row_names), len(program.column_names)))
    matrix[program.entry_row, program.entry_col] = program.entry_value.at(features)
    sides = ("col_lower", "col_upper", "row_lower", "row_upper")
    return {side: getattr(program, side).at(features) for side in sides} | {
        "matrix": matrix,
        "cost": program.cost.coefficients.at(features),
        "constant": program.cost.constant.at(features),
    }
