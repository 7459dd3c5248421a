"""The batch scripts. Only a profile's `setup` lines are code: everything else is quoted."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dsc.execution.slurm.profile import Profile, Resources
from dsc.execution.slurm.ticket import LOG_NAME

Options = list[tuple[str, object]]


@dataclass(frozen=True)
class Script:
    text: str
    arguments: list[str]  # the options again, as only sbatch's command line beats a user's SBATCH_ variables


def job_name(study_name: str) -> str:
    return "dsc-" + "".join(letter if letter.isprintable() else " " for letter in study_name)[:60].strip()


def job_script(profile: Profile, name: str, folder: Path, command: Sequence[Sequence[str]]) -> Script:
    """Runs `command`, given as the words of each line, with `--scheduler ADDRESS` added."""
    options: Options = [
        ("nodes", profile.nodes),
        ("ntasks-per-node" if profile.layout == "allocation" else "cpus-per-task", profile.cores),
        ("signal", f"B:USR1@{profile.warning_seconds}"),
        ("requeue", True),
    ]
    runner = [
        [sys.executable, "-P", "-m", "dsc.execution.slurm.job", str(folder)],
        [profile.model_dump_json(exclude_unset=True)],
    ]
    body = [
        f"cd {shell_word(os.getcwd())}",
        "",
        "# Starts Dask, and runs the command on it. At USR1 the command saves, and the job requeues itself.",
        _exec([*runner, *command]),
    ]
    return _script(profile, profile, name, folder / LOG_NAME, options, body)


def worker_script(profile: Profile, name: str, log: Path, command: Sequence[str]) -> Script:
    """One job of the elastic layout's workers."""
    own = profile.workers
    resources = own.model_copy(
        update={"partition": own.partition or profile.partition, "time": own.time or profile.time}
    )
    options: Options = [("nodes", 1), ("ntasks-per-node", own.cores), ("no-requeue", True)]
    return _script(profile, resources, name, log, options, [_exec([command])])


def _script(profile: Profile, resources: Resources, name: str, log: Path, own: Options, body: list[str]) -> Script:
    extra = (text[2:].partition("=") for text in resources.directives)
    options: Options = [
        ("job-name", name),
        ("partition", resources.partition),
        ("account", profile.account),
        ("time", resources.time),
        ("mem", resources.memory),
        *own,
        ("output", _file_pattern(log)),
        ("open-mode", "append"),
        *((option, value if equals else True) for option, equals, value in extra),
    ]
    given = [(option, value) for option, value in options if value is not None]
    lines = ["#!/bin/bash", *(_directive(option, value) for option, value in given if str(value).isprintable()), ""]
    lines.append("trap '' USR1  # it would end the shell")
    if profile.modules:
        lines.append("type module >/dev/null 2>&1 || source /etc/profile")
    lines += ["set -e", *(f"module load {shell_word(module)}" for module in profile.modules), *profile.setup, *body]
    arguments = [f"--{option}" if value is True else f"--{option}={value}" for option, value in given]
    return Script("\n".join(lines) + "\n", arguments)


def _directive(option: str, value: object) -> str:
    """sbatch, not a shell, reads these lines: it expands nothing, and a backslash escapes even within quotes."""
    if value is True:
        return f"#SBATCH --{option}"
    text = str(value)
    if not re.fullmatch(r"[\w@%+=:,./-]+", text, re.ASCII):
        text = '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
    return f"#SBATCH --{option}={text}"


def _file_pattern(path: Path) -> str:
    """Slurm expands % in a log's name, unless the name has a backslash."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def _exec(lines: Sequence[Sequence[str]]) -> str:
    return "exec " + " \\\n    ".join(" ".join(map(shell_word, words)) for words in lines)


def shell_word(text: str) -> str:
    """One word on one line, so that no part of it can pass for an #SBATCH line or a DOS line end."""
    if text.isprintable():
        return shlex.quote(text)
    spelled = (chr(byte) if 32 <= byte < 127 and byte not in b"'\\" else f"\\x{byte:02x}" for byte in os.fsencode(text))
    return f"$'{''.join(spelled)}'"
