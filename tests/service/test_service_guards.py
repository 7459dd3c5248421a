import gzip
import io
import re
import sqlite3
import zipfile
from contextlib import closing
from itertools import product
from typing import get_args

import pytest
from commands import EXAMPLES
from pydantic import BaseModel
from served import MODELS, NEWSVENDOR, TOKEN, accepted, idle_app, study_text, submit, write_files

from dsc.errors import InputError
from dsc.search.subrun import Search
from dsc.service import fields
from dsc.service.admission import Request, admit
from dsc.service.catalogue import example_studies
from dsc.service.ledger import FORMAT, Entry, Ledger
from dsc.service.packing import pack
from dsc.service.settings import Limits, Settings
from dsc.service.tokens import server_token
from dsc.study.file import StudyFile

LIMITS = Limits(upload_mb=1, scenarios=200, cells=20, queued=2)
SMPS = {"a.cor": "", "a.tim": "", "a.sto": ""}
MODULE = "def scenario_creator(name, num_scens=1, data=''): ..."


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("operator")
    folder = write_files(tmp_path / "models", MODELS | {"module.py": MODULE})
    (folder / "link.py").symlink_to(write_files(tmp_path / "outside", {"model.py": NEWSVENDOR} | SMPS) / "model.py")
    (folder / "linked").symlink_to(tmp_path / "outside")
    return folder


@pytest.fixture
def client(tmp_path, models):
    with idle_app(tmp_path / "root", models=models, limits=LIMITS) as client:
        yield client


@pytest.fixture(scope="module")
def refuser(tmp_path_factory, models):
    """Shared, as it must never accept anything."""
    with idle_app(tmp_path_factory.mktemp("root"), models=models, limits=LIMITS) as client:
        yield client


def refused(client, status, words, response):
    assert (response.status_code, words in response.json()["error"]) == (status, True), response.text
    assert client.get("studies").json()["studies"] == []
    assert [path.name for path in client.root.rglob("*") if path.is_file()] == ["service.sqlite"]
    assert str(client.root) not in response.text


def test_every_api_route_needs_the_token(client):
    wrong = [None, "", "Bearer", "Bearer wrong", f"Bearer {TOKEN}x", f"Basic {TOKEN}", b"Bearer \xe9"]
    id, paths = accepted(submit(client, example="newsvendor")), client.app.openapi()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    routes += [("get", client.app.openapi_url), ("options", "/api/v1/studies"), ("get", "/api/v2/later")]
    assert len(routes) >= 13
    client.headers.pop("Authorization")
    for (method, path), header in product(routes, wrong):
        url = f"{client.origin}{path.format(id=id, name='report.html')}?token={TOKEN}"
        response = client.request(method, url, headers={} if header is None else {"Authorization": header})
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer"), path
    assert client.get(f"studies/{id}", headers={"Authorization": f"Bearer {TOKEN}"}).json()["state"] == "queued"


def test_the_page_is_public_and_can_be_neither_framed_nor_extended(client):
    client.headers.pop("Authorization")
    policy = client.get(client.origin).headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in policy and "script-src 'self';" in policy
    assert client.get(f"{client.origin}/static/%2e%2e/app.py").status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site", "Origin": "{own}"}, 403),
        ({"Origin": "{own}"}, 201),
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://proxy.example"}, 201),
    ],
)
def test_other_sites_are_refused_even_with_the_token(client, headers, status):
    headers = {name: value.format(own=client.origin) for name, value in headers.items()}
    response = client.post("studies", data={"example": "newsvendor"}, headers=headers)
    assert response.status_code == status
    assert not [name for name in response.headers if name.startswith(("access-control", "set-cookie"))]


def test_the_token_is_private_and_lasts(tmp_path):
    token = server_token(path := tmp_path / "token")
    assert path.stat().st_mode & 0o777 == 0o600
    assert token == server_token(path) != server_token(tmp_path / "another")
    path.write_text("\n")
    with pytest.raises(InputError, match="holds no token"):
        server_token(path)
    path.chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        server_token(path)


def packed(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", content)
    return file.getvalue()


def study(**parts):
    return {"study.toml": study_text(**parts)}


def with_option(text):
    return study(source="module.py", more=f"[model.options]\n{text}")


OPERATIVE = 'type = "operative"\noption = "price"\nvalues = [2]\n'
EPSILON = 'type = "epsilon"\nobjectives = ["mean(profit)", "mean(service)", "worst(profit)"]\n'
AWAY, TEXT = "no plain path inside", "plain words or a path"
REFUSALS = {
    "uploaded model": (study(source="model.py") | {"model.py": f"{NEWSVENDOR}\n1"}, "runs no uploaded code"),
    "uploaded module": (study(source="mine") | {"mine.py": "1"}, "runs no uploaded code"),
    "shadowing import": (study() | {"numpy.py": "1"}, "runs no uploaded code"),
    "shadow of a known model": (study(source="m.py") | {"m.py": NEWSVENDOR, "pyomo.py": "1"}, "not with your pyomo.py"),
    "bytecode": (study() | {"numpy.pyc": "1"}, "takes only those"),
    "path hook": (study() | {"a.pth": "1"}, "takes only those"),
    "installed module": (study(source="mpisppy.tests.examples.farmer"), "neither uploaded nor on the server"),
    "script among the models": (study(source="script.py"), "neither uploaded nor on the server"),
    "model behind a link": (study(source="link.py"), "neither uploaded nor on the server"),
    "SMPS behind a link": (study(source="linked"), "neither uploaded nor on the server"),
    "absolute model": (study(source=EXAMPLES / "newsvendor/model.py"), AWAY),
    "model above": (study(source="../outside/model.py"), AWAY),
    "model above the examples": (study(source="examples/../tests/commands.py"), AWAY),
    "table above": (study(scenarios='file = "../../../token"'), AWAY),
    "absolute table": (study(scenarios='file = "/outside/a.csv"'), AWAY),
    "second table above": (study(scenarios='file = ["a.csv", "../b.csv"]') | {"a.csv": ""}, AWAY),
    "second table missing": (study(scenarios='file = ["a.csv", "b.csv"]') | {"a.csv": ""}, "was not uploaded"),
    "tables": (study(scenarios=f"file = {['a.csv'] * 21}") | {"a.csv": ""}, "joins 21 tables"),
    "missing table": (study(scenarios='file = "a.csv"'), "was not uploaded"),
    "design above": (study(search=f'{OPERATIVE}design = "../designs.csv"'), AWAY),
    "sampler": (study(scenarios='sampler = "build"'), "no sampler of the model"),
    "solver": (study(more='[solve]\nsolver = "glpk"'), 'only "highs"'),
    "ranks": (study(more="[solve]\nranks = 3"), "solve.ranks cannot be set"),
    "absolute option": (with_option('data = "/outside"'), TEXT),
    "option above": (with_option('data = "a/../../b"'), TEXT),
    "option at home": (with_option('data = "~"'), TEXT),
    "option with an address": (with_option('data = "file:a"'), TEXT),
    "option in a list": (with_option('data = [{ a = ["/outside"] }]'), TEXT),
    "option as a key": (with_option('data = { "/outside" = 1 }'), TEXT),
    "option split later": (with_option('data = "a,/outside"'), TEXT),
    "option unescaped later": (with_option("""data = '"\\u002foutside"'"""), TEXT),
    "option naming a script": (with_option('data = "script.py"'), TEXT),
    "option naming a solver": (with_option('solver_name = "glpk"'), "may name a program"),
    "swept option": (study(search='type = "sweep"\noption = "data"\nvalues = [1, "/outside"]'), TEXT),
    "operative option": (study(search=f'{OPERATIVE}design_at = "/outside"'), TEXT),
    "index above": (SMPS | {"a.smps": "a.cor\n..\\a.tim\na.sto"}, "a.smps, line 2"),
    "packed index": (SMPS | {"a.SMPS.gz": gzip.compress("/outside/a.cor".encode("utf-16"))}, AWAY),
    "name above": ({"../study.toml": ""}, AWAY),
    "absolute name": ({"/outside/study.toml": ""}, AWAY),
    "name above on Windows": ({"a\\..\\..\\study.toml": ""}, AWAY),
    "name on a drive": ({"C:study.toml": ""}, AWAY),
    "hidden name": ({"data/.a.csv": ""}, AWAY),
    "name at home": ({"~/a.csv": ""}, AWAY),
    "name shown reversed": ({"a\u202eyp.csv": ""}, AWAY),
    "table with a control character": (study(scenarios='file = "a\\u0085b.csv"'), AWAY),
    "table above, with a namesake": (study(scenarios='file = "../a.csv"') | {"a.csv": ""}, AWAY),
    "one file for two tables": (study(scenarios='file = ["x/a.csv", "y/a.csv"]') | {"a.csv": ""}, "was not uploaded"),
    "a table for another": (study(scenarios='file = ["x/a.csv", "a.csv"]') | {"a.csv": ""}, "'x/a.csv', which was not"),
    "table of another folder": (study(scenarios='file = "x/a.csv"') | {"y/a.csv": ""}, "was not uploaded"),
    "table inside a file": (study(scenarios='file = "b.csv/a.csv"') | {"a.csv": "", "b.csv": ""}, "was not uploaded"),
    "option behind a mark": (with_option('data = "\u0301/outside"'), TEXT),
    "long name": ({f"{'é' * 150}.toml": ""}, AWAY),
    "name of a folder": ({"a.csv": "", "a.csv/b.csv": ""}, "used twice"),
    "archive": ({"study.zip": packed("")}, "is an archive"),
    "disguised archive": (study() | {"a.csv": packed("")}, "is an archive"),
    "tar": ({"study.tar.gz": gzip.compress(b"")}, "takes only those"),
    "damaged gzip": ({"a.sto.gz": gzip.compress(b"text")[:-6]}, "cannot be unpacked"),
    "gzip around a workbook": ({"a.csv.gz": gzip.compress(packed(""))}, "packed twice"),
    "index of a family": (SMPS | {"a.smps.large": "/outside/a.cor"}, AWAY),
    "code named as SMPS": (study(source="a.sto.py") | {"a.sto.py": "1"}, "runs no uploaded code"),
    "sheet above": (study(scenarios='file = "a.xlsx"\nsheet = "/../../b"') | {"a.xlsx": packed("")}, "sheet"),
    "broken study": ({"study.toml": "[model"}, "study.toml is not valid TOML"),
    "deep study": ({"study.toml": f"a = {'[' * 5000}{']' * 5000}"}, "study"),
    "endless number": ({"study.toml": f"a = {'9' * 5000}"}, "study"),
    "unprintable number": ({"study.toml": f"name = 0x{'f' * 9000}"}, "cannot be read"),
    "deep option": (with_option(f"{'a.' * 3000}b = 1"), "too deeply"),
    "long study": ({"study.toml": "#" * 300_000}, "larger than 200 kB"),
    "count": (study(scenarios="count = 201"), "201 scenarios, and this server's limit is 200"),
    "tree": (study(scenarios="branching = [20, 20]"), "400 scenarios"),
    "module's count": (with_option("num-scens = 201"), "201 scenarios"),
    "validation": (study(more="[validation]"), "[validation] has 1,000 scenarios"),
    "replications": (study(search='type = "replications"\nevaluation = 9\nscenarios = 201'), "201 scenarios"),
    "grid": (study(search=f"{EPSILON}points = 5"), "25 grid cells, and this server's limit is 20"),
    "refined grid": (study(search=f"{EPSILON}points = 4\nrefine = 5"), "21 grid cells"),
    "sweep": (study(search=f'type = "sweep"\noption = "price"\nvalues = {list(range(21))}'), "21 grid cells"),
    "searches": (study(search="\n[[search]]\n".join(['type = "saa"'] * 21)), "21 searches"),
    # Only building the model shows this one.
    "rows": (
        {
            "study.toml": '[model]\nsource = "gated.py"\n[scenarios]\nfile = "a.csv"',
            "a.csv": "scenario,demand\n" + "".join(f"s{n},{n + 1}\n" for n in range(201)),
        },
        "201 scenarios",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_an_upload_is_refused_and_leaves_nothing(refuser, case):
    files, words = REFUSALS[case]
    refused(refuser, 422, words, submit(refuser, files))


@pytest.mark.parametrize(
    ("files", "form", "words"),
    [
        ({}, {"example": "../tests"}, "There is no example"),
        ({}, {"example": "newsvendor", "option": "data=/outside"}, TEXT),
        ({}, {"example": "newsvendor", "scenarios": 201}, "201 scenarios"),
        ({}, {"example": "newsvendor", "option": "prize=3"}, "Did you mean 'price'?"),
        (study(), {"example": "newsvendor"}, "not both"),
        (study(), {"study": "../study.toml"}, AWAY),
        (study(), {"scenario_file": "../../../token"}, AWAY),
        (study() | {"a.csv": ""}, {"scenario_file": ["a.csv", "../b.csv"]}, AWAY),
        (study() | {"a.xlsx": ""}, {"scenario_file": "a.xlsx#\\..\\..\\b"}, AWAY),
        (study(), {"option": "data=/outside"}, TEXT),
    ],
)
def test_a_form_is_held_to_the_same_rules(refuser, files, form, words):
    refused(refuser, 422, words, submit(refuser, files, **form))


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": bytes(2 * 10**6)},
        {"a.csv": bytes(550_000), "b.csv": bytes(550_000)},
        {"a.sto.gz": gzip.compress(bytes(10**7))},
        {"a.sto": gzip.compress(bytes(600_000)) * 2},
        {"a.xlsx": packed(bytes(10**7))},
    ],
)
def test_the_upload_limit_counts_unpacked_bytes(refuser, files):
    refused(refuser, 413, "limit of 1 MB", submit(refuser, files))


def test_a_body_of_unstated_length_and_many_files_are_limited_too(refuser):
    start = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.csv"\r\n\r\n'
    form = {"Content-Type": "multipart/form-data; boundary=b"}
    refused(refuser, 413, "1 MB", refuser.post("studies", content=iter([start, bytes(2 * 10**6)]), headers=form))
    refused(refuser, 413, "200 files", submit(refuser, {f"{n}.csv": "" for n in range(201)}))


def test_the_queue_is_bounded_but_a_repeat_is_still_answered(client):
    first, second = (accepted(submit(client, key=key, example="newsvendor")) for key in "ab")
    assert submit(client, example="newsvendor").status_code == 429
    repeat = submit(client, key="b", example="newsvendor")
    assert (repeat.status_code, repeat.json()["id"], repeat.json()["position"]) == (200, second, 2)
    assert submit(client, key="b", example="newsvendor", seed=2).status_code == 409

    assert client.post(f"studies/{first}/cancel").json()["state"] == "stopped"
    third = accepted(submit(client, example="newsvendor"))
    assert client.post(f"studies/{first}/resume").status_code == 429
    assert client.delete(f"studies/{second}").status_code == 204
    assert client.post(f"studies/{first}/resume").json()["position"] == 2
    assert [study["id"] for study in client.get("studies").json()["studies"]] == [third, first]
    assert client.get(f"studies/{first}/results").status_code == 409


def admitted(tmp_path, files, **settings):
    return admit(Request(), write_files(tmp_path / "uploads", files), Settings(tmp_path / "root", **settings))


def test_uploaded_code_runs_only_where_it_is_allowed(tmp_path):
    files = study(source="model.py") | {"model.py": NEWSVENDOR}
    assert admitted(tmp_path, files).spec.model.source == str(EXAMPLES / "newsvendor/model.py")
    from_windows = files | {"model.py": NEWSVENDOR.replace("\n", "\r\n")}
    assert admitted(tmp_path, from_windows).spec.model.source == str(EXAMPLES / "newsvendor/model.py")
    assert admitted(tmp_path, files, allow_code=True).spec.model.source == str(tmp_path / "uploads/model.py")


def test_a_changed_table_of_a_servers_model_is_not_ignored(tmp_path):
    files = {name: (EXAMPLES / "europe" / name).read_bytes() for name in ("study.toml", "model.py", "data/sales.csv")}
    assert admitted(tmp_path, files).spec.scenarios.sampler == "sample"
    with pytest.raises(InputError, match=re.escape("not with your data/sales.csv")):
        admitted(tmp_path, files | {"data/sales.csv": "other"})


@pytest.mark.parametrize(
    "value", ["north", "-1.5e-3", "[1, .5]", "3 3", "data/high-demand.csv", "São Paulo", "डेटा/माँग.csv", "Sa\u0303o"]
)
def test_plain_options_pass(tmp_path, models, value):
    assert admitted(tmp_path, with_option(f'data = "{value}"'), models=models).spec.model.options == {"data": value}


@pytest.mark.parametrize("name", example_studies())
def test_every_example_passes_the_default_limits_also_as_an_upload(tmp_path, name):
    path = example_studies()[name]
    assert admit(Request(example=name), tmp_path, Settings(tmp_path)).folder == path.parent
    data = {str(file.relative_to(path.parent)): file.read_bytes() for file in path.parent.rglob("*.csv")}
    files = data | {path.name: path.read_bytes(), "model.py": path.with_name("model.py").read_bytes()}
    assert admitted(tmp_path, files).spec.model.source == str(path.with_name("model.py"))


def test_every_key_of_a_study_has_been_judged(tmp_path, monkeypatch):
    def keys(annotation):
        if isinstance(annotation, type) and issubclass(annotation, BaseModel) and not issubclass(annotation, Search):
            for name, field in annotation.model_fields.items():
                yield annotation.__name__, name
                yield from keys(field.annotation)
        for part in get_args(annotation):
            yield from keys(part)

    allowed = {(table, key) for table, names in fields.ALLOWED.items() for key in names.split()}
    assert set(keys(StudyFile)) ^ allowed == {("Settings", "ranks")}
    monkeypatch.delitem(fields.ALLOWED, "Distribution")
    with pytest.raises(InputError, match=r"scenarios\.distributions\.mean cannot be set"):
        admitted(tmp_path, study())


@pytest.mark.parametrize("in_study", [True, False])
def test_every_table_of_a_study_reaches_the_server(tmp_path, in_study):
    tables = {"x/t.csv": "scenario,demand[1]\na,1\nb,2", "y/t.csv": "scenario,demand[2]\nb,4\na,3"}
    model = NEWSVENDOR.replace("m.demand = pyo.Param(", "m.demand = pyo.Param([1, 2], ").replace(
        "m.demand)", "m.demand[1])"
    )
    model = re.sub(r"m\.demand,", "m.demand[2],", model)
    text = f'model.source = "m.py"\n{f"scenarios.file = {list(tables)}" * in_study}'
    folder = write_files(tmp_path / "own", {"m.py": model, "study.toml": text})
    for name, table in tables.items():
        (folder / name).parent.mkdir()
        (folder / name).write_text(table)
    form, files = pack(folder, {}, None, None, None if in_study else [folder / name for name in tables])
    with idle_app(tmp_path / "root", allow_code=True) as client:
        id = accepted(submit(client, {name: path.read_text() for name, path in files.items()}, **form))
        stored = sorted(path.read_text() for path in (client.root / "studies" / id).rglob("t.csv"))
    assert stored == list(tables.values())


def test_the_first_format_of_the_queue_opens_and_a_later_one_is_refused(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "service.sqlite")) as db:
        db.executescript("""
            PRAGMA application_id = 1685283699; PRAGMA user_version = 1;
            CREATE TABLE studies (id, name, request, digest, idempotency_key, submitted, queued, started, ended, state,
                message, crashes);
            INSERT INTO studies VALUES ('a', 'b', '{}', 'c', NULL, 't', 't', NULL, NULL, 'queued', '', 0);
        """)
        with closing(Ledger(path)) as ledger:
            assert ledger.in_state("queued") == [Entry("a", "b", "{}", "c", None, "t", "t")]
        db.execute(f"PRAGMA user_version = {FORMAT + 1}")
    with pytest.raises(InputError, match="Upgrade dsc"):
        Ledger(path)
