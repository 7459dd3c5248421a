"""The names of uploaded files: in any language, but never leading out of their folder."""

import re
import sys
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath

from dsc.errors import InputError

_MOST_PARTS, _MOST_BYTES = 8, 255
# Also what starts a hidden name or a home folder, and the marks that reverse how a name is shown.
_UNSAFE = re.compile(r'^[.~\s]|[\\/:*?"<>|\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]')


def inner_path(text: str, what: str) -> str:
    """The usual spelling of a path that stays inside the folder that it starts from."""
    path = PurePosixPath(text)
    if len(path.parts) > _MOST_PARTS or any(map(_UNSAFE.search, path.parts)) or any(map(_too_long, path.parts)):
        raise InputError(
            f"{what} is {text[:200]!r}, which is no plain path inside the study's folder. Give at most {_MOST_PARTS} "
            f"names of up to {_MOST_BYTES} bytes, with '/' only between them. None may start with '.', '~' or a "
            'space, or hold any of \\ : * ? " < > |'
        )
    if sys.platform == "win32" and any(p.endswith((".", " ")) or PureWindowsPath(p).is_reserved() for p in path.parts):
        raise InputError(f"{what} is {text[:200]!r}, a name that Windows gives to no file. Rename it.")
    return str(path)


def _too_long(part: str) -> bool:
    return len(part.encode()) > _MOST_BYTES


def stored_names(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def put_in_place(folder: Path, wanted: Collection[str]) -> None:
    """Moves files to the paths that a study gives them, where only one file can be meant.

    A file picker drops the folders, and macOS may spell an accent as a letter and a mark.
    """
    stored = stored_names(folder)
    spare = [name for name in stored if name not in wanted]
    fits = {
        path: [name for name in spare if _composed(name) == _composed(path)]
        or [name for name in spare if _composed(name) == _composed(PurePosixPath(path).name)]
        for path in wanted
        if path not in stored
    }
    claims = [name for names in fits.values() for name in names]
    for path, names in fits.items():
        if len(names) == 1 and claims.count(names[0]) == 1:
            with suppress(FileExistsError, NotADirectoryError, IsADirectoryError):  # so it stays missing
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / names[0]).rename(folder / path)


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
