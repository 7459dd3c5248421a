"""What only large problems use, made to run on small ones: a sample's problem first, and cuts on tenders."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from random_programs import draw
from ways import solve_lshaped

from dsc.solvers.methods.lshaped import oracle, search, tenders
from dsc.solvers.result import Context, Gap
from dsc.study.checkpoint import packed, unpacked

TIGHT = Gap(1e-7, 1e-6)


def check(drawn, context):
    (status, cost), result = drawn.reference(), solve_lshaped(drawn.problem(), context)
    assert (result.status, result.note) == (status, "")
    assert status != "optimal" or (result.cost, result.bound) == pytest.approx((cost, cost), rel=1e-6, abs=1e-5)
    return status


def test_a_start_from_a_samples_problem_leads_to_the_reference(monkeypatch):
    starts, start_from = [], search.Search.start_from
    monkeypatch.setattr(search.Search, "start_from", lambda *given: starts.append(start_from(*given)))
    for name, least in {"_MANY_SCENARIOS": 6, "_MANY_APART": 6, "_BASIS_ROWS": 1}.items():
        monkeypatch.setattr(oracle, name, least)
    seen = Counter(check(draw(seed, integer_recourse=seed % 5 == 0), Context(TIGHT)) for seed in range(1210, 1290))
    assert len(seen) == 3 and len(starts) > 25


def test_cuts_on_tenders_lead_to_the_reference_and_are_stored_as_cuts_on_the_design(monkeypatch):
    used = 0
    for seed in range(1300, 1500):
        drawn, states = draw(seed, boxed=True), []
        first = np.arange(len(drawn.integer)) < drawn.first
        unlinked = (np.arange(len(drawn.matrix[0])) > 1)[:, None] & first
        matrix = (drawn.matrix[0] * ~unlinked, drawn.matrix[1] * ~first)
        drawn = replace(drawn, matrix=matrix, integer=drawn.integer & False)
        with monkeypatch.context() as patch:
            patch.setattr(tenders, "_FEWEST_COLUMNS", 0)
            if drawn.first < 3 or tenders.tendered(drawn.problem()) is None:
                continue
            used += check(drawn, Context(TIGHT, save=states.append)) == "optimal"
            saved = [unpacked(packed({k: v for k, v in each.items() if k != "bound"})) for each in states[-1:]]
            for state in saved:
                check(drawn, Context(TIGHT, resume=state))
        for state in saved:
            check(drawn, Context(TIGHT, resume=state))
    assert used > 10
