"""Scaling and big-M tightening, and what `dsc check` says of a model's numbers."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from commands import dsc_inline
from hypothesis import given, settings
from hypothesis import strategies as st

import dsc
from dsc.solvers.scaling import scaled
from dsc.study.target import open_study


def build(unit: float = 1.0, row: float = 1.0, money: float = 1.0, big_m: float = 60.0, capped: bool = True):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    m.open = pyo.Var(within=pyo.Binary)
    m.made, m.bought = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.gate = pyo.Constraint(expr=row * m.made / unit <= row * big_m * m.open)
    supply = (m.made + m.bought) / unit
    m.met = pyo.Constraint(expr=supply == m.demand if capped else supply >= m.demand)
    m.cost = pyo.Objective(expr=money * (100 * m.open + (2 * m.made + 9 * m.bought) / unit))
    return dsc.Model(m, first_stage=[m.open], uncertain=[m.demand])


TABLE = pd.DataFrame({"scenario": ["low", "high"], "demand": [10, 50]})
BEST = 100 + 2 * 30
POWERS = st.integers(-9, 12).map(lambda power: 10.0**power)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(unit=POWERS, row=POWERS, money=POWERS, big_m=st.sampled_from([60, 1e6, 1e12]), capped=st.booleans())
def test_the_answer_does_not_depend_on_the_units(**options):
    found = dsc.solve(build, scenario_file=TABLE, options=options)
    assert (found.status, found.first_stage) == ("optimal", {"open": 1})
    assert found.objective == pytest.approx(BEST * options["money"], rel=1e-9, abs=0)


@pytest.mark.parametrize(("capped", "kept"), [(True, 50), (False, 1e9)])
def test_a_big_m_is_cut_down_only_where_the_bounds_imply_a_smaller_one(capped, kept):
    model = scaled(open_study(build, scenario_file=TABLE, options={"big_m": 1e9, "capped": capped}).source.problem())
    program = model.problem.program
    (entry,) = np.flatnonzero(program.entry_col == 0)
    assert kept <= abs(program.entry_value.base[entry]) * model.units.rows[program.entry_row[entry]] <= 1.01 * kept


def test_check_gives_the_ranges_as_written_and_once_scaled():
    found = dsc.check(build, scenario_file=TABLE, options={"unit": 1e9})
    written = {"coefficients": [1e-9, 60], "right-hand sides": [10, 50], "bounds": [1, 1], "costs": [2e-9, 100]}
    assert found.ranges == {kind: pytest.approx(ends, abs=0) for kind, ends in written.items()}
    assert all(1e-2 < end < 1e3 for ends in found.scaled_ranges.values() for end in ends)
    assert found.extremes == []


def test_check_names_a_row_that_no_scaling_mends(tmp_path):
    TABLE.to_csv(table := tmp_path / "demand.csv", index=False)
    shown = dsc_inline("check", __file__, "--scenario-file", table, "--set", "big_m=1e12", "--set", "capped=false").out
    assert "1 to 1e+12" in shown
    assert "row gate: the coefficient of open is" in shown and "times that of made" in shown
