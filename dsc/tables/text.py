"""From a file to its text, however it was saved."""

import codecs
import logging
import re
from pathlib import Path

from dsc.errors import InputError
from dsc.tables.files import SizeLimit, read_bytes

log = logging.getLogger(__name__)

TEXT = SizeLimit(64, "a study or design file", "Check that it is the right file.")
# UTF-32 comes first: its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7")
# Windows-1252 read over another code page gives runs of accents, or symbols inside words.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4}|\ufffd|[A-Za-z][\u02c6\u201a\u201e\u2020\u2021\u2039\u203a¢-¬¹³¿][a-z]")


def read_text(path: str | Path) -> str:
    """The text of a file, with no byte-order mark and with plain line ends."""
    return decode(read_bytes(path, TEXT), str(path))


def checked_encoding(encoding: str) -> str:
    try:
        b"a".decode(encoding, "ignore")
        if codecs.lookup(encoding).name not in _NOT_FOR_FILES:
            return encoding
    except (LookupError, ValueError):
        pass
    raise InputError(f"{encoding!r} is not a known encoding. Name one such as cp1250, cp1251, shift_jis or gb18030.")


def decode(data: bytes, name: str, named: str | None = None) -> str:
    """A file that shows itself to be Unicode is read as such, whatever encoding is `named`."""
    named = named and codecs.lookup(checked_encoding(named)).name
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or (None if named and named.startswith("utf-32") else _unmarked_utf16(data[:4096]))
    if named and not encoding and (data.isascii() or not _is_utf8(data)):
        encoding = named
    elif named and not named.startswith("utf"):
        log.warning(f"{name} is {(encoding or 'utf-8').upper()}, so the encoding {named} does not apply to it.")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            fix = "Name its own encoding, or save it as UTF-8." if encoding == named else "Save the file as UTF-8."
            raise InputError(f"{name}, line {line}: this is not valid {encoding.upper()}. {fix}") from None
        text = _decode_code_page(data, name, error.start)
    _refuse_binary("\0" in text, name)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) * 4 <= len(start):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_binary(binary: bool, name: str) -> None:
    if binary:
        raise InputError(f"{name} is not a text file. If it is compressed, unpack it; otherwise save it as UTF-8 text.")


def _decode_code_page(data: bytes, name: str, first: int) -> str:
    """No file says which code page it uses, so assume the commonest one, aloud, and only where it reads well."""
    _refuse_binary(b"\0" in data, name)
    text = data.decode("cp1252", "replace")
    garbled = _GARBLED.search(text)
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    place = garbled.start() if garbled else first
    line = text.count("\n", 0, place) + 1
    excerpt = text[max(0, place - 12) : place].split("\n")[-1] + text[place : place + 12].splitlines()[0]
    if garbled or partly_utf8:
        raise InputError(
            f"{name}, line {line}: the text near {excerpt!r} is not UTF-8, and its encoding cannot be told. "
            'Save the file as UTF-8 (in Excel: CSV UTF-8), or for a table name its encoding, as in encoding = "cp1251".'
        )
    log.warning(
        f"{name} is not UTF-8, so it is read as Windows-1252: line {line} has {excerpt!r}. "
        "If that looks wrong, save the file as UTF-8."
    )
    return text
