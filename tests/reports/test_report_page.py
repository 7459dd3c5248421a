from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from browser import chromium, visit
from run_records import candidate, capacity, hostile, network, record, subrun

from dsc.reports.assessment import assess
from dsc.reports.page import render_page


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def opened(browser, tmp_path):
    """The report of a record, which must neither raise an error nor ask for anything."""

    @contextmanager
    def open_report(run, width=1280, draw=True):
        (tmp_path / "report.html").write_text(render_page(run, assess(run)), encoding="utf-8")
        with visit(browser, tmp_path / "report.html", width, draw=draw) as seen:
            yield seen.page
            assert (seen.errors, seen.requests) == ([], [])

    return open_report


def sections(page):
    return page.eval_on_selector_all("section", "all => all.map(section => section.id)")


def traces(page, chart):
    return page.eval_on_selector(f"#{chart}", "chart => chart.data.filter(trace => trace.opacity !== 0)")


def test_a_large_run_is_small_and_fits_a_phone(opened, tmp_path):
    run = network(491, 1000)
    with opened(run, width=380) as page:
        assert (tmp_path / "report.html").stat().st_size < 10e6
        assert sections(page)[:7] == ["shortlist", "findings", "tradeoff", "front", "risk", "parallel", "designs"]
        assert page.locator(".chart:has(.scatterlayer path)").count() == 4
        assert page.evaluate("document.documentElement.scrollWidth") <= 380

        page.check("#risk-others")
        page.select_option("#risk-outcome", label="satisfaction")
        page.select_option("#risk-highlight", label="d3 (min_satisfaction = 0.5)")
        drawn = traces(page, "risk-chart")
        assert drawn[0]["name"].startswith("Range of ")
        medians = [np.median(each.outcomes["satisfaction"]) for each in run.candidates if each.solved.all()]
        band = [x for x, chance in zip(drawn[0]["x"], drawn[0]["y"], strict=True) if chance == 0.5]
        assert band[0] < np.quantile(medians, 0.1) < np.quantile(medians, 0.9) < band[1]
        values = run.candidates[2].outcomes["satisfaction"]
        assert (drawn[-1]["x"][0], drawn[-1]["x"][-1]) == pytest.approx((values.min(), values.max()))


@pytest.mark.parametrize("text", ["<script>alert(1)</script>", "<a href='x'>&lt;</a><img src=x>\"%{x}<!--"])
def test_names_stay_text(opened, text):
    with opened(hostile(text)) as page:
        assert page.text_content("h1") == text
        assert page.locator(":is(main, .dsc-overview) :is(script, img, a)").count() == 0
        assert page.text_content("#front-chart-0 .xtitle") == text
        assert page.text_content("#front-chart-0 .xtick") == text
        assert page.text_content("#risk-chart .xtitle") == f"gain{text}"
        assert (
            f"a{text} ({text} = {text}, other = {text})" in page.locator("#risk-chart .legendtext").all_text_contents()
        )
        wrapped_title = page.text_content("#parallel-chart .ytick")
        assert wrapped_title.replace(" ", "") == f"Expectedgain{text}".replace(" ", "")
        assert page.locator(".chart a").count() == 0
        page.evaluate("Plotly.Fx.hover('front-chart-0', [{curveNumber: 0, pointNumber: 0}])")
        assert f"{text}a{text}" in page.text_content("#front-chart-0 .hovertext")


def test_the_first_screen_says_what_to_build_before_any_chart_is_drawn(opened):
    today = replace(network().candidates[3], id="today", given=True)
    run = network(30, 100, order=2)
    labelled = {"labels": {"npv": "NPV", "plant_capacity": "Plant"}, "units": {"npv": "€", "plant_capacity": "kg"}}
    criteria = ["mean(npv)", "cvar(npv, 0.2)", "mean(satisfaction)"]
    with opened(replace(run, candidates=[*run.candidates, today], criteria=criteria, **labelled), draw=False) as page:
        first = " ".join(page.inner_text(".dsc-overview").split())
        assert all(words in first for words in ("What to build: d", "Plant, Mo kg", "today", "NPV in the worst 20% €"))
        assert "5%" not in first.replace(".5%", "") and page.locator(".dsc-overview svg").count() == 2
        assert page.eval_on_selector(".dsc-overview", "box => box.getBoundingClientRect().bottom") <= 900
        assert page.evaluate("typeof Plotly") == "undefined"
        page.locator("#criteria-chart").scroll_into_view_if_needed()
        page.wait_for_selector("#criteria-chart .point")
        page.select_option("#criteria-across", index=1)
        assert page.text_content("#criteria-chart .xtitle") == "Mean NPV in the worst 20% (€)"
        assert traces(page, "criteria-chart")[-1]["y"] == [pytest.approx(today.outcomes["npv"].mean())]


def test_a_cost_curve_gives_the_chance_of_paying_at_least_so_much(opened):
    with opened(capacity("min")) as page:
        curves = {trace["name"]: (trace["x"][1:], trace["y"][1:]) for trace in traces(page, "risk-chart")}
        assert curves["d3 (best mean)"] == ([0, -30, -60], [0.25, 0.5, 1])
        assert curves["Wait and see"] == ([-20, -40, -60, -80], [0.25, 0.5, 0.75, 1])
        assert "Further left is better" in page.text_content("#risk")


def test_parallel_axes_span_the_designs_drawn(opened):
    with opened(capacity()) as page:
        assert traces(page, "parallel-chart")[2]["x"][:2] == pytest.approx([1, 1 / 3])  # d3, between -10 and 20
        page.uncheck("#parallel-others")
        assert traces(page, "parallel-chart")[1]["x"][:2] == [1, 0]


def test_a_partial_front_says_what_is_missing(opened):
    states = {1: ("optimal", 20.0), 2: ("feasible", 10.0), 3: ("pending", None), 4: ("infeasible", None)}
    points = [
        subrun(f"floor = {x}", "front", status, objective=y, axes={"floor": x}) for x, (status, y) in states.items()
    ]
    with opened(record([candidate("d1", [0], profit=[20] * 4)], subruns=points, state="stopped")) as page:
        front = " ".join(page.text_content("#front").split())
        assert "This front is partial" in front
        assert "Not finished: floor = 3" in front
        assert "No design is feasible in every scenario at floor = 4" in front
        assert traces(page, "front-chart-0")[0]["y"] == [20, 10, None, None]
        assert "stopped early" in page.text_content("#partial")
        assert "parallel" not in sections(page)


def test_a_run_with_no_design_explains_itself(opened):
    with opened(record([], subruns=[subrun("scenario s1", status="infeasible")])) as page:
        assert sections(page) == ["subruns", "provenance"]
        assert "no design has been found" in page.text_content(".headline")


def test_outcomes_without_values_or_direction_are_explained(opened):
    designs = [candidate(f"d{n}", [n], profit=[n, 2, 3, 4], share=[1, np.nan, 1, 1]) for n in (1, 2)]
    run = record(designs, outcomes={"profit": "max", "share": None})
    with opened(replace(run, criteria=["risk(profit, 1)"])) as page:
        page.select_option("#risk-outcome", label="share")
        assert "not drawn" in page.text_content("#risk-reading")
        assert "nan" not in page.inner_text("main").lower().split()
