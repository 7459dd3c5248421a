import json
import socket
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import psutil
import pytest
from commands import EXAMPLES, dask_scheduler, dsc_inline
from served import MODELS, SWEEP, accepted, alive, serving, study_text, submit, until, write_files

import dsc
from dsc.service.ledger import Ledger


def test_three_studies_outlive_a_killed_server(tmp_path):
    models = write_files(tmp_path / "models", MODELS | {"gate": "Evaluations", "s.toml": study_text("gated.py", SWEEP)})
    root, flags = tmp_path / "root", ("--models", models, "--max-running", 1, "--workers", 1)
    with serving(root, *flags) as server:
        assert server.url.startswith("http://127.0.0.1:")
        ids = [accepted(submit(server.client, {"s.toml": (models / "s.toml").read_text()}))]
        ids += [accepted(submit(server.client, key=f"{s}", example="newsvendor", scenarios=5, seed=s)) for s in (1, 2)]
        until(lambda: server.status(ids[0])["candidates"])
        assert [server.status(id)["state"] for id in ids] == ["running", "queued", "queued"]
        second = dsc_inline("serve", "--root", root, "--port", 0)
        assert (second.status, "in use by another server" in second.err) == (2, True)

        family, token = psutil.Process(server.process.pid).children(recursive=True), server.token
        assert len(family) == 2  # the study's process and its worker
        server.process.kill()
        until(lambda: not any(map(alive, family)))

    (models / "gate").write_text("open")
    with serving(root, *flags) as server, dask_scheduler() as scheduler:
        assert server.token == token
        assert submit(server.client, key="2", example="newsvendor", scenarios=5, seed=2).json()["id"] == ids[2]
        ended = [server.ended(id) for id in ids]
        assert [study["state"] for study in ended] == ["done"] * 3
        assert ended[0]["ended"] < ended[1]["started"] < ended[1]["ended"] < ended[2]["started"]
        log = server.client.get(f"studies/{ids[0]}/progress").json()["log"]
        assert any("Resuming: 4 of 4 subruns were finished" in line for line in log)

        (tmp_path / "s.toml").write_text(study_text(EXAMPLES / "newsvendor/model.py", SWEEP))
        plain = [(tmp_path / "s.toml",), *((EXAMPLES / "newsvendor", "--scenarios", 5, "--seed", s) for s in (1, 2))]
        for id, arguments in zip(ids, plain, strict=True):
            summary = dsc_inline("run", *arguments, "-o", tmp_path / id, "--scheduler", scheduler, "--json").json()
            for name in ("designs.csv", "outcomes.csv", "criteria.csv"):
                assert server.client.get(f"studies/{id}/files/{name}").content == (tmp_path / id / name).read_bytes()
            assert server.client.get(f"studies/{id}/results").json()["shortlist"] == summary["shortlist"]


def test_a_study_waits_for_its_scheduler_and_is_saved_when_the_server_stops(tmp_path):
    models, root = write_files(tmp_path / "models", MODELS | {"gate": "Subruns: 4 of"}), tmp_path / "root"
    (file := tmp_path / "scheduler.json").write_text("not yet")
    with dask_scheduler() as scheduler, serving(root, "--models", models, "--scheduler", file) as server:
        id = accepted(submit(server.client, {"study.toml": study_text("gated.py", SWEEP)}))
        until(lambda: "Waiting for the Dask scheduler" in server.status(id)["message"])
        file.write_text(json.dumps({"address": scheduler}))
        until(lambda: server.status(id)["counts"])
        server.process.terminate()
        assert server.process.wait() == 0
    assert dsc.status(root / "studies" / id / "run").state == "stopped"
    assert Ledger(root / "service.sqlite").get(id).state == "running"


def loopback_certificate(path):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives import serialization as form
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name, now = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=a"), datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    secret = key.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, form.NoEncryption())
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(form.Encoding.PEM) + secret)
    return path


def test_https(tmp_path, monkeypatch):
    cert = loopback_certificate(tmp_path / "cert.pem")
    with serving(tmp_path / "root", "--https-cert", cert, verify=ssl.create_default_context(cafile=cert)) as server:
        assert server.client.get("studies").url.scheme == "https"
        assert "is not trusted" in dsc_inline("status", *server.flags).err
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        assert dsc_inline("status", *server.flags).out == "The server has no studies.\n"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--models", "."], "Keep it apart"),
        (["--models", "none"], "no such folder"),
        (["--https-cert", "none.pem"], "Cannot load"),
        (["--root", "."], "not a server's root"),
        ([], "Give another --port"),
    ],
)
def test_a_server_refuses_to_start(tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(write_files(tmp_path, {"scratch/notes": ""}))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = dsc_inline("serve", "--root", "root", "--port", taken.getsockname()[1], *flags)
    assert (done.status, words in done.err) == (2, True), done.err
    assert (tmp_path / "scratch/notes").exists()


def test_help_loads_no_web_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "dsc", "--help"], capture_output=True, text=True)
    assert "serve" in done.stdout
    assert not [name for name in ("fastapi", "starlette", "uvicorn", "httpx") if name in done.stderr]
