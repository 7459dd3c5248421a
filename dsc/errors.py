"""The errors a user can see, each with the exit status it gives."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_OPTIMUM = 3
    PARTIAL = 4


class DscError(Exception):
    """A failure whose message is all the user needs: it is shown without a traceback."""

    exit_status = Exit.FAILED


class InputError(DscError, ValueError):
    """Bad input. The message names the file, the place and the fix."""

    exit_status = Exit.BAD_INPUT


class HeldByTwin(InputError):
    """srun or mpiexec started this very command several times, and another of those has the folder."""


class SolverError(DscError):
    """The solver failed, or its answers contradict each other. Says nothing about feasibility."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest known one, or else the choices."""
    choices = list(known)
    if close := get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {listed(choices, 12)}." if choices else "There are none to choose from."


def listed(names: Iterable[object], most: int = 5) -> str:
    """Names for a message, cut short when there are many."""
    words = [str(name) for name in names]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
