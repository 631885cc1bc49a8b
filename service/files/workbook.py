"""Excel and OpenDocument workbooks, with each cell spelt as a CSV file would have it."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from service.errors import InputError
from service.files.text import too_large

MOST_CELLS = 10_000_000  # of the rectangle around a sheet's cells, all of which is held in memory
Cells = Callable[[], Iterator[tuple[int, list[str]]]]


def unzip(path: Path, data: bytes, limit_mb: int) -> bytes:
    """The one file of a plain archive, or a workbook as it is. Either is checked against the limits."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [each for each in archive.infolist() if not (each.is_dir() or "__MACOSX" in each.filename)]
            if sum(member.file_size for member in members) > limit_mb * 2**20:
                raise too_large(path, limit_mb, packed=True)
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                if len(members) != 1:
                    raise InputError(f"{path}: is an archive of {len(members)} files. Unpack it, and name one")
                return _member(archive, members[0])
            for member in members:
                _check_extent(path, _member(archive, member))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
    return data


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """One that is larger than it declares fails its checksum."""
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _check_extent(path: Path, xml: bytes) -> None:
    rows = max(map(int, re.findall(rb'row r="(\d{1,9})"', xml)), default=0)
    letters = {found[1] for found in re.finditer(rb' r="([A-Z]{1,3})\d+"[^>/]*>', xml)}
    columns = max((sum((byte - 64) * 26**at for at, byte in enumerate(name[::-1])) for name in letters), default=0)
    if rows * columns > MOST_CELLS:
        raise InputError(f"{path}: has a sheet of {rows:,} by {columns:,} cells, but the limit is {MOST_CELLS:,}")


def sheets(path: Path, data: bytes) -> dict[str, Cells]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return {name: partial(_rows, book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}
    except CalamineError as error:
        raise InputError(f"{path}: cannot be read as a workbook: {error}. Save it as CSV") from None


def _rows(rows: Sequence[Sequence[object]]) -> Iterator[tuple[int, list[str]]]:
    return ((line, [_spelt(cell) for cell in row]) for line, row in enumerate(rows, 1))


def _spelt(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" * (text[-4:-3] == "." and "e" not in text)  # 1.2340 cannot be taken for a thousand
    if isinstance(cell, datetime):  # stored as a fraction of a day, which may fall just short of its second
        return str((cell + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).replace("\0", "\ufffd")
