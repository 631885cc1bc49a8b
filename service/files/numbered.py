"""A column beside the dates that gives the time of day as a number: 14.15, 1415, or the hour's or the period's."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from service.files.dates import parse_clock, parse_stamp
from service.files.table import Row, Table

_TITLE = re.compile(r"time|hour|period|interval|zeit|stunde|hora|heure|tijd|uur|^(ora|klo|kl|he|hhmm)\b", re.IGNORECASE)
# By the last number of a day, which has an hour more or less when the clocks change.
_MINUTES = {60: range(23, 26), 30: range(46, 51), 15: range(92, 101), 5: range(276, 301)}
Minutes = Callable[[str], int]


def with_clock(table: Table, head: list[Row]) -> Table:
    """With such a column spelt like 14:15, if there is one and the rows have no other time of day."""
    dated = [(line, cells) for line, cells in head if any(map(parse_stamp, cells[:8]))][1:]
    if len(dated) < 2 or any(":" in cell and _has_clock(cell) for cell in dated[-1][1]):
        return table
    if 2 * len({next(filter(parse_stamp, cells)) for _, cells in dated}) > len(dated):
        return table  # a row for each day, whose "hours" are those that something ran
    for line, titles in head:
        if line >= dated[0][0]:
            break
        for at, title in enumerate(titles):
            cells = [row[at] for below, row in dated if below > line and at < len(row)]
            if _TITLE.search(title) and (minutes := _spelling(cells)):
                return replace(table, raw_rows=partial(_respelt, table, line, at, minutes))
    return table


def _has_clock(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return bool(parse_clock(cell) or (stamp and stamp[1] and stamp[1].seconds))


def _spelling(cells: list[str]) -> Minutes | None:
    if len(set(cells)) < 12:
        return None
    if all(re.fullmatch(r"[0-2]?\d\.[0-5]\d", cell) for cell in cells):
        decimal_hours = {cell[-2:] for cell in cells} == {"00", "50"}
        return None if decimal_hours else _hours_and_minutes
    if not all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells):
        return None
    numbers = sorted(set(map(int, cells)))
    if numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1:
        step = next((minutes for minutes, last in _MINUTES.items() if numbers[-1] in last), 0)
        return (lambda cell: step * int(cell)) if step else None
    return _hours_and_minutes if 100 <= numbers[-1] <= 2400 and all(each % 100 < 60 for each in numbers) else None


def _hours_and_minutes(cell: str) -> int:
    hours, minutes = divmod(int(cell), 100)
    return 60 * hours + minutes


def _respelt(table: Table, start: int, at: int, minutes: Minutes) -> Iterator[Row]:
    for line, cells in table.rows():
        if line > start and at < len(cells) and re.fullmatch(r"[0-9]{1,4}|[0-9]{1,2}\.[0-9]{2}", cells[at]):
            cells[at] = "{:02}:{:02}".format(*divmod(minutes(cells[at].replace(".", "")), 60))
        yield line, cells
