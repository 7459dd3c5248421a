import highspy
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from dsc.solvers.kernel.matrices import Matrices
from dsc.study.mps import mps_text


@settings(derandomize=True, max_examples=40, deadline=None)
@given(seed=st.integers(0, 10**6), name=st.text(max_size=8))
def test_highs_reads_back_what_was_written(tmp_path_factory, seed, name):
    rng = np.random.default_rng(seed)

    def sides(count):
        lower = rng.integers(-4, 4, count).astype(float)
        upper = lower + rng.integers(0, 3, count)
        open_side = rng.integers(0, 3, count)
        return np.where(open_side == 1, -np.inf, lower), np.where(open_side == 2, np.inf, upper)

    dense, integer = rng.normal(size=(4, 5)) * (rng.random((4, 5)) < 0.5), np.r_[True, rng.random(4) < 0.5]
    model = Matrices(rng.normal(size=5), *sides(5), sparse.csr_array(dense), *sides(4), integer, rng.normal())
    path = tmp_path_factory.getbasetemp() / "written.mps"
    path.write_text(mps_text(model, [name] * 5, [name] * 4))
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    lp = highs.getLp()
    for side in ("col_lower", "col_upper", "row_lower", "row_upper"):
        assert list(getattr(lp, f"{side}_")) == getattr(model, side).tolist()
    assert (list(lp.col_cost_), lp.offset_) == (model.cost.tolist(), model.constant)
    assert [bool(int(kind)) for kind in lp.integrality_] == integer.tolist()
    matrix = lp.a_matrix_
    assert (sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=(4, 5)).toarray() == dense).all()
