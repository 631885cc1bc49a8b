"""The one place where a user's file becomes text, and text a file."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

from service.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1256", "gb18030", "cp932", "cp949", "cp950", "cp874"]


def read_text(path: Path, limit_mb: int) -> str:
    """The text, with plain line feeds. The file may be gzipped."""
    return as_text(path, read_bytes(path, limit_mb))


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limit_mb * 2**20 + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit_mb * 2**20:
        raise too_large(path, limit_mb, packed)
    return data


def too_large(path: Path, limit_mb: int, packed: bool) -> InputError:
    return InputError(f"{path}: is larger than the limit of {limit_mb} MB{' when unpacked' * packed}")


def as_text(path: Path, data: bytes) -> str:
    if data.startswith(WORKBOOK_MARKS):
        raise InputError(f"{path}: is a workbook or an archive, not text")
    text = _decode(data)
    # A logger that loses power leaves zeros at the end of its file.
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


@contextmanager
def writing(path: Path, mode: Literal["w", "a"] = "w") -> Iterator[TextIO]:
    try:
        with path.open(mode, encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def check_writable(path: Path) -> None:
    """For before a long job. It leaves the file as it was."""
    existed = os.path.lexists(path)
    with writing(path, "a"):
        pass
    if not existed:
        path.unlink()


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 3:
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys, times and numbers are ASCII, so a wrong code page can spoil only a name or a comment.
        return data.decode(_code_page(data[:20_000]), errors="replace")


def _code_page(head: bytes) -> str:
    """Latin scripts have an accent here and there. Only the others have whole words outside ASCII."""
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    worded = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = from_bytes(worded, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"
