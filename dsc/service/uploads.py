"""Uploaded files, stored as plain files under names that cannot leave their folder."""

import gzip
import hashlib
import re
import shutil
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, BinaryIO

from dsc.errors import InputError
from dsc.service.names import inner_path
from dsc.service.settings import Limits, Refusal

MOST_FILES = 200
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
# An SMPS file may have one more ending, as in plan.sto.large. static/files.js knows these kinds too.
_TEXT = re.compile(
    r".+\.(toml|csv|tsv|txt|json|(core?|s?mps|time?|sto|stoch?|sce)(\.(?!py)\w+)?)(\.gz)?", re.IGNORECASE
)
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_DAMAGED = (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


def is_data(name: str) -> bool:
    return name.lower().endswith(_WORKBOOKS) or _TEXT.fullmatch(name) is not None


def store(files: Sequence[tuple[str, BinaryIO]], folder: Path, limits: Limits) -> dict[str, str]:
    """Returns each file's hash."""
    if len(files) > MOST_FILES:
        raise Refusal(413, f"A study may have {MOST_FILES} files, and this has {len(files):,}. Send fewer.")
    hashes, room = {}, limits.upload_bytes
    for given, content in files:
        path = folder / (name := inner_path(given, "A file's name"))
        try:
            if path.is_dir():  # which Windows would call a lack of permission
                raise FileExistsError
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                shutil.copyfileobj(content, file)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"The name {name!r} is used twice, or is a folder's. Give each file its own.") from None
        with path.open("rb") as file:
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
        if (room := room - max(path.stat().st_size, _unpacked_size(path, name, room))) < 0:
            raise limits.too_large()
    return hashes


def _unpacked_size(path: Path, name: str, most: int) -> int:
    """Readers go by a file's first bytes, not its name, and so does this. Sizes that a file states are not trusted."""
    with path.open("rb") as file:
        mark = file.read(4)
    is_zip = mark == _ZIP
    if is_zip and not name.lower().endswith(_WORKBOOKS):
        raise InputError(f"{name} is an archive, and the server unpacks none. Send the files themselves.")
    size = 0
    try:
        if mark.startswith(_GZIP):
            with gzip.open(path) as packed:
                if (start := packed.read(4)).startswith((_ZIP, _GZIP)):
                    raise ValueError("it is packed twice")
                size = len(start) + _length(packed, most)
        elif is_zip:
            with zipfile.ZipFile(path) as book:
                for member in book.infolist():
                    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise ValueError("no workbook is packed this way")
                    with book.open(member) as part:
                        size += _length(part, most - size)
    except (*_DAMAGED, OSError) as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Save or pack it again.") from None
    return size


def _length(stream: IO[bytes] | gzip.GzipFile, most: int) -> int:
    size = 0
    while size <= most and (block := stream.read(2**20)):
        size += len(block)
    return size
