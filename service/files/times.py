"""A column of times as people write them, in UTC."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from service.files.table import Table

_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?:[ T,]+(\d{1,2})(:.*?)\s*([AP]M)?)?", re.IGNORECASE)


def parse_times(table: Table, cells: list[tuple[int, str]], zone: ZoneInfo) -> list[datetime]:
    """A time without an offset is in `zone`. Of an hour that the clocks repeat, the first rows are the earlier."""
    day_first = _is_day_first(table, cells)
    written = [_parse(table, line, cell, day_first) for line, cell in cells]
    newest_first = written[0].replace(tzinfo=None) > written[-1].replace(tzinfo=None)
    times, seen = [], set()
    for (line, cell), moment in zip(cells, written, strict=True):
        if moment.tzinfo is None:
            local = moment.replace(tzinfo=zone, fold=int((moment in seen) != newest_first))
            seen.add(moment)
            if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != moment:
                raise table.error(line, f"{cell} does not exist in {zone}, where the clocks skip it. Add the offset")
            moment = local
        times.append(moment.astimezone(UTC))
    return times


def _is_day_first(table: Table, cells: list[tuple[int, str]]) -> bool:
    dates = [found for _, cell in cells if (found := _NUMERIC_DATE.fullmatch(cell)) and len(found[1]) <= 2]
    if not dates or dates[0][2] == "." or any(int(date[1]) > 12 for date in dates):
        return True
    if any(int(date[3]) > 12 for date in dates):
        return False
    line, cell = cells[0]
    raise table.error(line, f"in {cell!r}, either the day or the month may come first. Write dates as 2026-03-20")


def _parse(table: Table, line: int, cell: str, day_first: bool) -> datetime:
    text = cell.removesuffix(" UTC") + "Z" * cell.endswith(" UTC")
    if found := _NUMERIC_DATE.fullmatch(text):
        first, _, middle, last, hour, rest, half = found.groups()
        year, month, day = (
            (first, middle, last) if len(first) == 4 else (last, middle, first) if day_first else (last, first, middle)
        )
        hours = int(hour or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hour or 0)
        text = f"{year}-{month:0>2}-{day:0>2}T{hours:02}{rest or ':00'}"
    try:
        moment = datetime.fromisoformat(text)
        if 1970 <= moment.year <= 2200:
            return moment
    except ValueError:
        pass
    raise table.error(line, f"time is {cell[:40]!r}, but it must be like 2026-03-20 14:15 or 2026-03-20T14:15:00+03:00")
