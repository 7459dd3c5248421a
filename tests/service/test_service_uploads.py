"""Files arrive under the names that people give them, and in their folders."""

import unicodedata

import pytest
from browser import chromium
from commands import CAPACITY_MODEL, CAPACITY_STUDY, dsc_inline
from served import TOKEN, accepted, idle_app, signed_in, submit, write_files

from dsc.service.admission import Request, admit
from dsc.service.names import stored_names
from dsc.service.studies import Studies

TABLE = "scenario,demand\na,10\nb,20\n"
COMPOSED = "données/été.csv"
DECOMPOSED = unicodedata.normalize("NFD", COMPOSED)
NAMES = [
    *("R&D.csv", "डेटा/माँग.csv", DECOMPOSED, "ความต้องการ.csv", "پیش\u200cبینی.csv", "需要\uff08新\uff09.csv"),
    *("Bob's 50% [v2]; #1 €.csv", "(old) a \u2013 b.csv", "-1.csv", "a%22b.csv", "📈.csv", f"{'म' * 80}.csv"),
]


def study(table, model="model.py"):
    text = CAPACITY_STUDY.replace("demand.csv", table).replace("model.py", model)
    return {"study.toml": text, model: CAPACITY_MODEL}


@pytest.fixture
def client(tmp_path):
    with idle_app(tmp_path / "root", allow_code=True) as client:
        yield client


@pytest.fixture
def unchecked(monkeypatch):
    """The tests then read the table themselves, which saves a process for each study."""
    monkeypatch.setattr(Studies, "_check", lambda *_: None)


def received(client, id):
    """The names of a study's files, once its model is built from them."""
    uploads, request = client.root / "studies" / id / "uploads", client.ledger.get(id).request
    assert admit(Request.model_validate_json(request), uploads, client.settings).source.problem().size == 2
    return set(stored_names(uploads))


def test_the_command_sends_a_table_of_any_name(client, unchecked, tmp_path, monkeypatch):
    monkeypatch.setenv("DSC_TOKEN", TOKEN)
    for number, name in enumerate(NAMES):
        folder = write_files(tmp_path / str(number), files := study(name) | {name: TABLE})
        id = dsc_inline("submit", folder, "--server", client.origin, "--json").json()["id"]
        assert received(client, id) == set(files)


@pytest.mark.parametrize(
    ("written", "sent"),
    [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED), ("a/b/t.csv", "t.csv"), (COMPOSED, DECOMPOSED.split("/")[1])],
)
def test_a_file_goes_where_the_study_looks_for_it(client, unchecked, written, sent):
    files = {"study.toml": study(written, "code/m.py")["study.toml"], "m.py": CAPACITY_MODEL, sent: TABLE}
    assert received(client, accepted(submit(client, files))) == {"study.toml", "code/m.py", written}


def test_the_page_sends_a_folder_or_the_files_picked_from_it(unchecked, tmp_path):
    table = f"data/R&D {DECOMPOSED}"
    wanted = study(unicodedata.normalize("NFC", table))
    text = wanted["study.toml"]
    wanted |= {"study.toml": f'name = "The usual"\n{text}', "other.toml": f'name = "The other"\n{text}'}
    clutter = [".git/a.json", "__pycache__/m.py", "~$a.xlsx", "out/run.sqlite", "out/designs.csv", "README.md"]
    folder = write_files(tmp_path / "my study", wanted | {table: TABLE} | dict.fromkeys(clutter, "x"))
    models = write_files(tmp_path / "models", {"model.py": CAPACITY_MODEL})
    expected = {*wanted, unicodedata.normalize("NFC", table)}

    def start(name):
        page.get_by_role("button", name="Start the study").click()
        page.get_by_role("heading", name=name, exact=True).wait_for()
        return received(client, page.url.rpartition("/")[2])

    with (
        idle_app(tmp_path / "root", models=models) as client,
        chromium() as browser,
        signed_in(browser, client.origin) as page,
    ):
        page.get_by_role("link", name="New study").click()
        page.get_by_label("My own files").check()
        page.get_by_role("button", name="Start the study").click()
        page.get_by_text("Choose the study's files, or a folder").wait_for()
        page.get_by_label("Or a folder").set_input_files(folder)
        page.get_by_text("Left out: ").wait_for()
        page.get_by_label("Study file", exact=True).select_option("other.toml")
        assert start("The other") == expected

        page.get_by_role("link", name="New study").click()
        page.get_by_label("My own files").check()
        page.get_by_label("Or a folder").set_input_files(folder)
        page.get_by_label("Files", exact=True).set_input_files([folder / n for n in ("study.toml", "model.py", table)])
        assert start("The usual") == expected - {"other.toml"}
