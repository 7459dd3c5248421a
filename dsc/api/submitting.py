"""`dsc.submit`: a run as a Slurm job."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from dsc.errors import InputError
from dsc.execution.slurm.commands import require_unix, sbatch
from dsc.execution.slurm.profile import Profile
from dsc.execution.slurm.script import job_name, job_script
from dsc.execution.slurm.ticket import LOG_NAME, Ticket, clear_remains, live_job
from dsc.study import lock
from dsc.study.file import read_toml, validated
from dsc.study.run import made, prepared
from dsc.study.target import open_study


@dataclass(frozen=True, kw_only=True)
class Submission:
    job: str | None  # Slurm's id for it; None for a dry run
    folder: str
    log: str
    script: str


def submit(
    study: str | Path,
    out: str | Path,
    *,
    profile: str | Path | Mapping[str, Any] | None = None,
    dry_run: bool = False,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: str | Path | Sequence[str | Path] | None = None,
) -> Submission:
    """Checks a study, and queues a Slurm job that runs it into the folder `out` or resumes the run that is there.

    `profile` is a TOML file or its content. With `dry_run`, nothing is queued or written.
    """
    require_unix()
    tables = scenario_file if isinstance(scenario_file, list | tuple) else [scenario_file]
    if not isinstance(study, str | PathLike) or not all(isinstance(table, str | PathLike | None) for table in tables):
        raise InputError("A job cannot see this process's objects. Give the study and its scenarios as files.")
    site, folder, settings = _read_profile(profile), Path(out).resolve(), _as_text(options or {})
    if not dry_run:
        _refuse_second_job(folder)
    opened = open_study(study, options=settings, scenarios=scenarios, seed=seed, scenario_file=scenario_file)
    prepared(opened, folder)

    target = Path(study).absolute() if Path(study).exists() else study
    flags = {"out": folder, "scenarios": scenarios, "seed": seed}
    command = [
        [sys.executable, "-P", "-m", "dsc", "run", fspath(target)],
        *([f"--{flag}={value}"] for flag, value in flags.items() if value is not None),
        *([f"--scenario-file={table}"] for table in tables if table is not None),
        *([f"--set={name}={value}"] for name, value in settings.items()),
    ]
    name, job = job_name(opened.name), None
    script = job_script(site, name, folder, command)
    if not dry_run:
        with lock.hold(made(folder)):
            _refuse_second_job(folder)  # again, as checking the study takes time
            clear_remains(folder)
            job = sbatch(script.text, script.arguments)
            Ticket(job, name, str(folder)).write(folder)
    return Submission(job=job, folder=str(folder), log=str(folder / LOG_NAME), script=script.text)


def _read_profile(profile: str | Path | Mapping[str, Any] | None) -> Profile:
    if profile is None or isinstance(profile, Mapping):
        return validated(Profile, dict(profile or {}), "The profile")
    return validated(Profile, read_toml(Path(profile)), str(profile))


def _as_text(options: Mapping[str, Any]) -> dict[str, str]:
    """As `--set` gives them, since that is how they reach the job."""
    for name, value in options.items():
        if not isinstance(value, str | int | float | PathLike):
            raise InputError(f"The option {name} is a {type(value).__name__}. For a job, put it in the study file.")
    return {name: str(value) for name, value in options.items()}


def _refuse_second_job(folder: Path) -> None:
    if (job := live_job(folder)) is not None:
        raise InputError(f"{folder} already has job {job.id}, which is {job.state.lower()}. Wait, or use dsc cancel.")
