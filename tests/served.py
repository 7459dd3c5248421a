"""Servers for tests, and studies that stand still or crash when told to."""

import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
import uvicorn
from commands import DSC, EXAMPLES

from dsc.service.app import create_app
from dsc.service.ledger import Ledger
from dsc.service.settings import Settings
from dsc.service.studies import Studies

TOKEN = "a-token-for-tests-only"
NEWSVENDOR = (EXAMPLES / "newsvendor/model.py").read_text()
# The newsvendor, held at the first line of the log that starts with the text of the file `gate`.
GATED = f"""{NEWSVENDOR}

import logging, pathlib, time
from dsc.execution.budget import STOP


def hold(record):
    gate = pathlib.Path(__file__).with_name("gate")
    while not STOP.is_set() and record.getMessage().startswith(gate.read_text() or "shut"):
        time.sleep(0.05)
    return True


logging.getLogger("dsc").addFilter(hold)
"""
MODELS = {
    "gated.py": GATED,
    "gate": "open",
    "crashing.py": f"{NEWSVENDOR}\nimport os, sys\nif 'run' in sys.argv:\n    os._exit(9)\n",
    "script.py": "raise SystemExit('this is no model')\n",
}
SWEEP = 'type = "sweep"\noption = "min_service"\nvalues = [0.0, 0.8, 0.9, 1.0]'


def study_text(source="examples/newsvendor/model.py", search='type = "saa"', scenarios="count = 6", more=""):
    return f"""
        [model]
        source = "{source}"
        [scenarios]
        distributions.demand = {{ type = "lognormal", mean = 100, sd = 30 }}
        {scenarios}
        [[search]]
        {search}
        [outcomes]
        service = "max"
        {more}
    """


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def submit(client, files=None, key=None, **fields):
    uploads = [("files", item) for item in (files or {}).items()]
    return client.post("studies", files=uploads, data=fields, headers={"Idempotency-Key": key} if key else {})


def accepted(response):
    assert response.status_code == 201, response.text
    return response.json()["id"]


def until(condition):
    deadline = time.monotonic() + 240
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.1)
    return result


@contextmanager
def idle_app(root, **settings):
    """The application in this process. Nothing takes studies from its queue."""
    settings = Settings(root, **settings)
    settings.studies.mkdir(parents=True, exist_ok=True)
    with closing(Ledger(root / "service.sqlite")) as ledger, socket.create_server(("127.0.0.1", 0)) as listener:
        app, url = create_app(Studies(ledger, settings), TOKEN), f"http://127.0.0.1:{listener.getsockname()[1]}"
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            with client_of(url, TOKEN) as client:
                client.app, client.root, client.origin = app, root, url
                client.ledger, client.settings = ledger, settings
                yield client
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def signed_in(browser, url, token=TOKEN):
    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.goto(url)
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        yield page


def swept(client, id):
    """Whether the four solves of SWEEP have ended."""
    return "".join(client.get(f"studies/{id}/progress").json()["log"]).count(": optimal in") == 4


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def client_of(url, token, verify=False):
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=f"{url}/api/v1/", headers=headers, verify=verify, trust_env=False, timeout=120)


@dataclass
class Server:
    process: subprocess.Popen
    url: str
    root: Path
    client: httpx.Client

    @property
    def token(self):
        return (self.root / "token").read_text().strip()

    @property
    def flags(self):
        return "--server", self.url, "--token-file", self.root / "token"

    def status(self, id):
        return self.client.get(f"studies/{id}").json()

    def ended(self, id):
        return until(lambda: (study := self.status(id))["ended"] and study)


@contextmanager
def serving(root, *flags, verify=False):
    command = [DSC, "serve", "--root", root, "--port", 0, *flags]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().split()[-1]
            with client_of(url, (root / "token").read_text().strip(), verify) as client:
                yield Server(process, url, root, client)
        finally:
            process.terminate()
