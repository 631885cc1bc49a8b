"""Rows and numbers of a CSV file, whatever its separator and decimal mark."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

from service.errors import InputError
from service.files.text import read_text

LIMIT_MB = 100
BLANKS = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"})
# 1,234 is a thousand or about one, depending on who wrote it.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Table:
    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, LIMIT_MB)
        lines = [line for line in self._text[:200_000].split("\n") if line.strip()][:50]
        # A comma may be a decimal mark, so it separates only where nothing else does.
        self._separator = next((mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > len(lines)), ",")
        cells = (cell.strip() for _, row in self.rows() for cell in row if "," in cell)
        self._decimal_comma = any(
            re.fullmatch(r"[-+]?\d*,\d+([eE].*)?", c) and not _AMBIGUOUS.fullmatch(c) for c in cells
        )

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds something and is no comment, with its line number."""
        reader = csv.reader(io.StringIO(self._text), delimiter=self._separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and not cells[0].startswith(("#", "sep=")):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise self.error(reader.line_num, str(error)) from None

    def number(self, cell: str, line: int, column: str) -> float | None:
        """None for a blank."""
        if cell.lower() in BLANKS:
            return None
        if not self._decimal_comma and _AMBIGUOUS.fullmatch(cell):
            raise self.error(line, f"{column} is {cell!r}, whose comma may mark decimals or thousands. Use a point")
        try:
            value = float((cell.replace(",", ".") if self._decimal_comma else cell).replace("\u2212", "-"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e12:
            raise self.error(line, f"{column} is {cell[:40]!r}, which is not a number that can be used")
        return value

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")
