"""Numbers as people write them: either decimal mark, thousands marks, blanks, and a unit after the digits."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import Floats
from service.files.hints import DecimalMark
from service.files.table import Table

BLANKS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "undefined", "unknown", "unavailable", "no data"}
    | {"n/e", "missing", "offline", "?", "/", "\\n"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#wert!"}
)
LARGEST = 1e13
FEWEST_WITNESSES = 3
_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_SPACES = " '\u2019\u00a0\u202f\u2009"
_ASCII = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0c", "---.,")
_NUMBER = re.compile(
    rf"([-+]?(?:\d[\d.,{_SPACES}]*|[.,]\d+)(?<![{_SPACES}])(?:[eE][-+]?\d+)?)\s*([^\W\d_][\w/²^]{{0,6}}|%|[°º] ?[CF])?"
)
# 1,234 is a thousand or about one, depending on who wrote it.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MARKS = {DecimalMark.POINT: (".", ","), DecimalMark.COMMA: (",", ".")}
_SPELT = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{2,3}})*[{group}{_SPACES}]\d{{3}})([{point}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, (point, group) in _MARKS.items()
}
_PLAIN = {mark: str.maketrans({point: "."} | dict.fromkeys(group + _SPACES)) for mark, (point, group) in _MARKS.items()}


def unwrapped(cell: str) -> str:
    """Without what keeps a spreadsheet from converting the cell: ="00:15" or '00:15."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def is_blank(cell: str) -> bool:
    return unwrapped(cell).strip(_DASHES).lower() in BLANKS


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits, and the unit that follows them."""
    found = _NUMBER.fullmatch(unwrapped(cell).translate(_ASCII)) if len(cell) < 60 else None
    return (found[1], found[2] or "") if found else None


def shown_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if ("," in cell or "." in cell) and (parts := split_number(cell)):
            fitting = [mark for mark, spelt in _SPELT.items() if spelt.fullmatch(parts[0])]
            if len(fitting) == 1:
                return fitting[0]
    return None


def grouping_mark(cells: Iterable[str]) -> DecimalMark | None:
    """For numbers that all read either way. No format of decimals writes both 876 and 1,560, so those are thousands."""
    distinct = [parts[0] for cell in set(cells) if (parts := split_number(cell))]
    padded = [digits for digits in distinct if _EITHER.fullmatch(digits) and digits.endswith("0")]
    if min(len(padded), sum(len(digits) == 3 and digits.isdigit() for digits in distinct)) < FEWEST_WITNESSES:
        return None
    return DecimalMark.POINT if "," in padded[0] else DecimalMark.COMMA


def first_doubtful(cells: Sequence[str]) -> int | None:
    """The first cell whose value depends on the decimal mark."""
    marked = ((at, split_number(cell)) for at, cell in enumerate(cells) if "," in cell or "." in cell)
    return next((at for at, parts in marked if parts and _EITHER.fullmatch(parts[0])), None)


def parse_numbers(
    table: Table, lines: Sequence[int] | NDArray[np.int64], cells: Sequence[str], mark: DecimalMark, name: str
) -> tuple[Floats, list[str]]:
    """NaN for a blank. With them, the unit in each cell, unless no cell has one."""
    with suppress(ValueError):
        plain = cells if mark is DecimalMark.POINT else (cell.replace(".", "x").replace(",", ".") for cell in cells)
        values = np.fromiter((float(cell or "nan") for cell in plain), float, len(cells))
        if not (np.abs(values) >= LARGEST).any():
            return values, []
    known = {}
    for cell in dict.fromkeys(cells):
        if (parsed := _parse(cell, mark)) is None:
            other = any(_parse(cell, each) for each in DecimalMark)
            cause = f"but the decimal mark is a {mark}" if other else "which is not a number that can be used"
            raise table.error(lines[cells.index(cell)], f"{name} is {cell[:40]!r}, {cause}")
        known[cell] = parsed
    units = [known[cell][1] for cell in cells] if any(unit for _, unit in known.values()) else []
    return np.array([known[cell][0] for cell in cells]), units


def parse_bare(table: Table, lines: Sequence[int], cells: Sequence[str], name: str) -> Floats:
    """Numbers without units, for a file to which --decimal does not apply."""
    mark = shown_mark(cells)
    if not mark and (at := first_doubtful(cells)) is not None and "," in cells[at]:
        raise table.error(
            lines[at], f"{name} is {cells[at]!r}, whose comma may mark decimals or thousands. Use a point"
        )
    values, units = parse_numbers(table, lines, cells, mark or DecimalMark.POINT, name)
    for line, cell, unit in zip(lines, cells, units, strict=False):
        if unit:
            raise table.error(line, f"{name} is {cell[:40]!r}, but it must be a number alone")
    return values


def _parse(cell: str, mark: DecimalMark) -> tuple[float, str] | None:
    if (parts := split_number(cell)) is None:
        return (math.nan, "") if is_blank(cell) else None
    if not _SPELT[mark].fullmatch(parts[0]):
        return None
    value = float(parts[0].translate(_PLAIN[mark]))
    return (value, parts[1]) if abs(value) < LARGEST else None
