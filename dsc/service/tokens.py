"""The token that every request must carry."""

import os
import re
import secrets
import sys
from pathlib import Path

from dsc.errors import InputError

VARIABLE = "DSC_TOKEN"
_FORM = re.compile(r"[!-~]{20,}")


def server_token(path: Path) -> str:
    """Made at the first start."""
    if not path.exists():
        draft = path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
            print(secrets.token_urlsafe(32), file=file, flush=True)
            os.fsync(file.fileno())
        draft.rename(path)
    if sys.platform != "win32" and path.stat().st_mode & 0o077:  # there the root's access list decides
        raise InputError(f"Other users can open {path}. Delete it to get a new token, or run chmod 600 on it.")
    return _read(path)


def client_token(path: Path | None) -> str:
    if path is not None:
        return _read(path)
    if VARIABLE not in os.environ:
        raise InputError(f"The server needs its token. Give --token-file FILE, or set {VARIABLE}.")
    return _checked(os.environ[VARIABLE], VARIABLE)


def _read(path: Path) -> str:
    try:
        return _checked(path.read_text(encoding="utf-8-sig", errors="replace"), str(path))
    except OSError as error:
        raise InputError(f"Cannot read the token in {path}: {error.strerror}.") from None


def _checked(text: str, where: str) -> str:
    if not _FORM.fullmatch(token := text.strip()):
        raise InputError(f"{where} holds no token, which is one word of at least 20 ASCII characters.")
    return token
