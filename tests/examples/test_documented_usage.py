"""The manual's commands and snippets, run as a reader would run them."""

import re
import shlex
import shutil

import pytest
import typer
from commands import EXAMPLES, ROOT, dsc_inline

import dsc
from dsc.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted(EXAMPLES.glob("*/README.md"))]
# Has every name that the reference pages use for "your model".
ANY_MODEL = """\
import pyomo.environ as pyo
import dsc

def build(min_satisfaction: float = 0.0):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.capacity, m.sold = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, m.demand))
    m.limit = pyo.Constraint(expr=m.sold <= m.capacity)
    m.floor = pyo.Constraint(expr=m.sold >= min_satisfaction * m.demand)
    m.npv = pyo.Objective(expr=2e5 * m.sold - 1e5 * m.capacity, sense=pyo.maximize)
    outcomes = {"npv": m.npv, "profit": 2 * m.sold - m.capacity, "water": 10 + 5 * m.capacity}
    outcomes["satisfaction"] = m.sold / m.demand
    return dsc.Model(m, first_stage=[m.capacity], uncertain=[m.demand], outcomes=outcomes)
"""
ANY_STUDY = """\
model.source = "model.py"
scenarios = { count = 24, distributions.demand = { type = "uniform", low = 50, high = 150 } }
outcomes = { profit = "max", water = "min", satisfaction = "max" }
"""


def text(page):
    return (ROOT / "docs" / page).read_text()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def commands(page):
    """Each `dsc` command that stands on a line of its own in a block of code, as its arguments."""
    fenced = "".join(re.findall(r"^```\w*\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)).replace("\\\n", "")
    lines = re.findall(r"^dsc (.*)", fenced, re.MULTILINE) + re.findall(r"^    dsc (.*)", text(page), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture
def follow(tmp_path, monkeypatch, scheduler):
    """Runs commands in an empty folder, and returns what they printed."""
    monkeypatch.chdir(tmp_path)

    def run(*lines):
        done = [dsc_inline(*line, *["--scheduler", scheduler] * (line[0] == "run")) for line in lines]
        assert done and [each.err for each in done if each.status] == []
        return [each.out for each in done]

    return run


def write_any_study(folder, fragment):
    (folder / "model.py").write_text(ANY_MODEL)
    (folder / "study.toml").write_text(ANY_STUDY + fragment)


def test_the_readme_shows_the_newsvendor_as_shipped_and_its_commands_run(follow):
    for language, name in (("python", "model.py"), ("toml", "study.toml")):
        assert blocks("../README.md", language)[0] in (EXAMPLES / "newsvendor" / name).read_text()
    assert "optimal" in follow(["example", "newsvendor", "news"], *commands("../README.md"))[-1]


def test_the_first_model_gets_to_a_report(follow, tmp_path):
    for name, content in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)^```", text("first-model.md"), re.DOTALL | re.M):
        (tmp_path / name).write_text(content)
    follow(*commands("first-model.md"))
    means = dsc.report("out").criteria["mean(cost)"]
    assert len(means) > 3
    assert means.min() == pytest.approx(dsc.solve("study.toml").objective, rel=2e-4)


@pytest.mark.parametrize(
    ("page", "place"),
    [
        (page, place)
        for page in ("compromises.md", "statistics.md", "risk-optimisation.md", "risk-and-filters.md")
        for place in range(len(blocks(page, "toml")))
    ],
)
def test_each_piece_of_a_study_runs(follow, tmp_path, page, place):
    write_any_study(tmp_path, blocks(page, "toml")[place])
    follow(["run", "study.toml", "-o", "out"])
    assert dsc.report("out").shortlist


def test_the_commands_on_results_and_tables_run(follow, tmp_path):
    write_any_study(tmp_path, '[[search]]\ntype = "saa"\n')
    (tmp_path / "designs.csv").write_text(
        "design,npv,risk,cost,co2\na,1e5,3,2,4\nb,2e5,4,3,1\nc,3e5,6,5,2\nd,0,9,9,9\n"
    )
    pages = ("run-folder.md", "risk-and-filters.md", "risk-optimisation.md")
    printed = follow(["run", "study.toml", "-o", "out"], *(line for page in pages for line in commands(page)))
    assert "optimal" in printed[-1]


def test_the_commands_on_other_sources_run(follow, shared):
    shutil.copytree(shared / "data/smps/lands", "plant")
    shutil.copy("plant/lands.sto", "plant-large.sto")
    whole, sampled = commands("smps.md")
    printed = follow(*commands("mpi-sppy.md"), whole)
    shutil.move("plant-large.sto", "plant")
    assert all("optimal" in output for output in printed + follow(sampled))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_every_command_parses_and_every_link_leads_somewhere(page):
    """Those that need a cluster or a server run in the tests of those parts."""
    known = typer.main.get_command(app).commands
    for name, *arguments in commands(page):
        known[name].make_context(name, arguments)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], anchor


def test_the_study_file_in_the_docs_is_valid(follow, tmp_path):
    follow(["example", "newsvendor", "."])
    (tmp_path / "study.toml").write_text(blocks("study-file.md", "toml")[0])
    assert dsc.check("study.toml").subruns == 3 + 50 + 1


def test_the_python_in_the_docs_runs(follow):
    follow(["example", "newsvendor", "news"])
    names = {}
    exec(blocks("python-api.md", "python")[0], names)
    cautious = names["cautious"]
    assert cautious.shortlist == [cautious.outcomes.groupby("candidate")["profit"].min().idxmax()]


def test_the_model_and_the_sampler_in_the_reference_solve(follow, tmp_path):
    (tmp_path / "model.py").write_text("\n".join(blocks("models.md", "python")[:2]))
    assert "optimal" in follow(["solve", "model.py"])[0]


def test_a_table_is_read_as_the_docs_say(follow, tmp_path):
    (tmp_path / "sales.csv").write_text("product,market,price\nP1,M1,35\n")
    names = {"dsc": dsc}
    exec(blocks("tables.md", "python")[0], names)
    assert names["price"] == {("P1", "M1"): 35.0}
