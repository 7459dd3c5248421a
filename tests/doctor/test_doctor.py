import shutil
import socket
import sys
from importlib.metadata import version

import pytest
from commands import dask_scheduler, dsc_inline


@pytest.fixture(autouse=True)
def no_slurm(monkeypatch, tmp_path):
    """Keeps the doctor from asking whatever cluster this machine belongs to."""
    if glpsol := shutil.which("glpsol"):
        (tmp_path / "glpsol").symlink_to(glpsol)
    monkeypatch.setenv("PATH", str(tmp_path))


def checks(*arguments, status):
    report = dsc_inline("doctor", "--json", *arguments).json(status)
    assert report["ok"] == (status == 0)
    assert all(check["fix"] for check in report["checks"] if check["status"] != "ok")
    return {check["check"]: check for check in report["checks"]}


def test_a_sound_installation_passes():
    found = checks(status=0)
    assert [name for name, check in found.items() if check["status"] != "ok"] == ["Slurm"]
    assert f"highspy {version('highspy')}" in found["Libraries"]["found"]
    assert ("glpk" in found["Other solvers"]["found"]) == bool(shutil.which("glpsol"))
    assert "Two ranks" in found["MPI"]["found"]


def test_a_missing_mpi_library_is_no_fault(monkeypatch, tmp_path):
    monkeypatch.setenv("MPI4PY_LIBMPI", str(tmp_path / "missing.so"))
    with dask_scheduler() as address:
        done = dsc_inline("doctor", "--scheduler", address)
    assert done.status == 0, done.out
    assert "pip install mpich" in done.out
    assert f"A worker of {address}" in done.out


def test_each_fault_is_reported_with_its_fix(monkeypatch, tmp_path):
    launcher = tmp_path / "launcher"  # as one of another MPI does, it starts a process that finds no peers
    launcher.write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    launcher.chmod(0o755)
    monkeypatch.setenv("DSC_MPI_LAUNCHER", str(launcher))
    monkeypatch.setenv("UCX_TLS", "self,sm")
    old = tmp_path / "site/plotly-4.0.dist-info"
    old.mkdir(parents=True)
    (old / "METADATA").write_text("Name: plotly\nVersion: 4.0\n")
    monkeypatch.setattr(sys, "path", [str(old.parent), *sys.path])
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        found = checks("--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}", status=1)
    assert [name for name, check in found.items() if check["status"] == "fault"] == ["Libraries", "MPI", "Dask"]
    assert "pip install 'plotly>=" in found["Libraries"]["fix"]
    assert "found itself alone" in found["MPI"]["found"]
