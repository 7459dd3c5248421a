"""Everyday models, with values worked out by hand. See each case's README."""

import pytest
from commands import EXAMPLES, dsc_inline

import dsc


@pytest.mark.parametrize(
    ("target", "value", "warning"),
    [
        ("fix-frozen", 139.5, "line 12: Pyomo takes the value of demand"),
        ("gdp-bigm-frozen", 420, "line 16: Pyomo takes the value of demand"),
        ("piecewise-default", 130, None),
        ("reference-param", 155, None),
        ("fixed-nearly-integer/bakery.py", -179.5, None),
    ],
)
def test_the_optimum_is_right(shared, target, value, warning):
    done = dsc_inline("solve", shared / "cases/inputs" / target, "--json", "--workers", 1)
    assert (done.json()["status"], done.json()["objective"]) == ("optimal", pytest.approx(value))
    assert warning in done.err if warning else "Warning:" not in done.err


def test_a_forgotten_design_choice_shows(shared):
    done = dsc_inline("check", shared / "cases/inputs/forgotten-first-stage")
    assert [line.split(None, 1) for line in done.out.splitlines() if line.startswith("  ")] == [
        ["decides", "cap"],
        ["learns", "demand, price"],
        ["decides", "line, gen, shed"],
    ]
    assert done.err.count("Warning:") == 1 and "Warning: line is paid for" in done.err


@pytest.mark.parametrize("example", ["newsvendor", "europe", "hydrothermal", "batch_plants", "petrochemical"])
def test_a_sound_model_draws_no_warning(example, caplog):
    dsc.check(EXAMPLES / example)
    assert "paid for" not in caplog.text and "takes the value" not in caplog.text
