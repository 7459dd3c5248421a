"""A report on 500 designs in 1,000 scenarios: its size, and how quickly Chromium draws it."""

import json
import shutil
import time

from benchmarks.harness import DSC, ROOT, BenchmarkError, Setting, Table, measure

STUDY = """
model.source = {model}
search = [{{ type = "saa", batch_size = 2, baseline = "none" }}]
"""
_DRAWN = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def run(setting: Setting) -> Table:
    from playwright.sync_api import sync_playwright

    if (chromium := shutil.which("chromium")) is None:
        raise BenchmarkError("There is no chromium on PATH.")
    study, out = setting.scratch / "study.toml", setting.scratch / "out"
    study.write_text(STUDY.format(model=json.dumps(str(ROOT / "benchmarks/farmer.py"))))
    whole = measure(
        [*DSC, "run", study, "-o", out, "--scenarios", 20 if setting.quick else 1000, "--json"], setting.cap
    )
    if not (summary := whole.answer()):
        raise BenchmarkError("The run was stopped at the cap.")
    rows = [["The whole run", whole.time], ["report.html", f"{(out / 'report.html').stat().st_size / 1e6:.1f} MB"]]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=_FLAGS) as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 900})

        def first_chart() -> None:
            page.locator("#risk-chart").scroll_into_view_if_needed()
            page.wait_for_selector("#risk-chart .main-svg")

        for name, act in (
            ("Opening it", lambda: page.goto((out / "report.html").as_uri())),
            ("The first chart below the first screen", first_chart),
            ("Showing or hiding the other designs' risk curves", lambda: page.click("#risk-others")),
            ("Highlighting a design", lambda: page.select_option("#risk-highlight", index=1)),
        ):
            started = time.perf_counter()
            act()
            page.evaluate(_DRAWN)
            rows.append([name, f"{time.perf_counter() - started:.2f} s"])
    title = f"A report on {len(summary['candidates'])} designs in {summary['scenarios']:,} scenarios"
    return Table(title, ["Figure", "Measured"], rows)
