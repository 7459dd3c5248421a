"""What a command does not need, it must not load: imports are most of a small solve's time."""

import subprocess
import sys

import pytest
from commands import EXAMPLES


def loaded_after(code):
    script = f"import sys, dsc\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    )


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import dsc.cli", {"numpy", "pydantic", "pyomo", "fastapi", "httpx", "distributed"}),
        (f"dsc.solve({str(EXAMPLES / 'newsvendor')!r})", {"scipy.stats", "scipy.linalg", "pandas", "distributed"}),
    ],
)
def test_heavy_libraries_stay_unloaded(code, unwanted):
    assert not loaded_after(code) & unwanted


def test_numpys_tools_load_only_when_they_are_used():
    code = "from dsc.model.lean_imports import import_scipy\nimport_scipy()\nimport dsc.api.solving, numpy\n"
    code += "assert not {'numpy.f2py', 'numpy.testing', 'asyncio'} & set(sys.modules)\n"
    assert "numpy.testing._private" in loaded_after(code + "numpy.testing.assert_equal(1, 1)")


def test_pyomo_still_reaches_all_of_scipy():
    code = f"dsc.check({str(EXAMPLES / 'newsvendor')!r})\nfrom pyomo.common.dependencies import scipy\n"
    assert "scipy.stats._stats_py" in loaded_after(code + "assert scipy.stats.norm.cdf(0) == 0.5")
