"""The spellings of a date and a time of day. What they mean in a zone is in times.py."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from optimizer.history import EPOCH
from service.files.hints import DateOrder
from service.files.numbers import unwrapped

DAY_S, LONGEST_DAY_S = 86_400, 90_000
_EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
# How the months begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz maa mrt|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|aug aou ago|"
    "sep set|oct okt out ott|nov|dec dez dic"
)
_WORD, _GAP = r"[a-z]{3,10}", r"(?:\.? de |[\s./,-]*)"
_WEEKDAY = r"(?:[a-z-]{2,13}\.?,?\s+)??"
_NUMERIC = re.compile(_WEEKDAY + r"(\d{1,4})([./年-]) ?(\d{1,2})(?:\2|月) ?(\d{1,4})[日.]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
_NAMED = [
    re.compile(_WEEKDAY + _GAP.join(parts))
    for day, month in [(r"(?P<d>\d{1,2})(?:st|nd|rd|th|er)?(?!\d)", rf"(?P<m>{_WORD})")]
    for year in (r"(?P<y>\d{4}|\d\d)",)
    for parts in ((day, month, year), (month, day, year), (r"(?P<y>\d{4})", month, day))
]
_CLOCK = re.compile(
    r"[\sT,_-]?(\d{1,2})[ab]?:(\d\d)(?::(\d\d)([.,]\d+)?)?\s*(?:([ap])\.? ?m\b\.?|uhr|h\b)?\s*"
    r"((?:utc|gmt)? ?[-+]\d{1,2}(?::?\d\d)?|[a-z]{1,5})?(?: [a-z]{3,5}|\s*\(.*\)|\[.*\])?"
    r"(?:\s+(?:[-\u2013~]|to|bis)\s+.*)?",
    re.IGNORECASE,
)
# Rarer spellings, and how to write each as a date followed by a time with colons.
_RESPELT = [
    (re.compile(pattern, re.IGNORECASE), template)
    for pattern, template in (
        (r"(\d{8}|\d{4}-\d\d-\d\d)[:T _-]?(\d\d)(\d\d)([0-5]\d)(Z|[-+][\d:]+)?", r"\1 \2:\3:\4\5"),
        (r"(\d{8}|\d{4}-\d\d-\d\d)[:T _-]?(\d\d)(\d\d)(Z|[-+][\d:]+)?", r"\1 \2:\3\4"),
        (r"(.{6,}[ T_])(\d{1,2})[.-](\d\d)[.-](\d\d)", r"\1\2:\3:\4"),
        (r"(.{6,}[ T_])(\d{1,2})[.h](\d\d)( ?[ap]m)?", r"\1\2:\3\4"),
        (r"(.{6,}[ T])(\d{1,2})( ?[ap]m|h|Z)?", r"\1\2:00\3"),
        (r"(\d{1,2}:[\d:]+(?: ?[ap]m)?),? (.{6,})", r"\2 \1"),
        (r"(.{5,}) (\d{1,2}:[\d:]+(?: [a-z]{3,4})?) (\d{4})", r"\1 \3 \2"),
    )
]


class Day(NamedTuple):
    """The three numbers as they were written, and the orders in which such a date comes."""

    numbers: tuple[int, int, int]
    orders: tuple[DateOrder, ...]
    dotted: bool = False

    def since_epoch(self, order: DateOrder) -> int | None:
        parts = dict(zip(order if order in self.orders else self.orders[0], self.numbers, strict=True))
        year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
        try:
            return (date(year, parts["m"], parts["d"]) - EPOCH.date()).days if 1970 <= year <= 2200 else None
        except ValueError:
            return None


class Clock(NamedTuple):
    seconds: int
    zone: str = ""


Stamp = tuple[Day, Clock | None]


def parse_stamp(cell: str) -> Stamp | None:
    """A date, with or without a time of day."""
    if stamp := _with_colon(cell):
        return stamp
    if len(cell := unwrapped(cell)) > 80:
        return None
    if day := _day(cell):
        return day, None
    respelt = (found.expand(template) for pattern, template in _RESPELT if (found := pattern.fullmatch(cell)))
    return _with_colon(cell) or next(filter(None, map(_with_colon, respelt)), None)


def parse_serial(cell: str) -> Stamp | None:
    """Seconds, milliseconds and so on since 1970 in UTC, or a spreadsheet's days since 1900 in local time."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    if 32_874 <= number < 73_051:  # from 1990 to 2100
        return _stamp(_EXCEL_EPOCH + timedelta(seconds=round(number * DAY_S)), "")
    seconds = next((number / scale for scale in (1, 1e3, 1e6, 1e9) if 6e8 < number / scale < 4.1e9), None)
    return _stamp(EPOCH + timedelta(seconds=round(seconds)), "Z") if seconds else None


def _stamp(moment: datetime, zone: str) -> Stamp:
    day = Day((moment.year, moment.month, moment.day), (DateOrder.YMD,))
    return day, Clock(moment.hour * 3600 + moment.minute * 60 + moment.second, zone)


def _with_colon(cell: str) -> Stamp | None:
    """A file has few dates and few times of day, however long it is, so each half is read once."""
    at = cell.find(":") - 2
    return (day, clock) if 0 < at < 60 and (day := _day(cell[:at])) and (clock := _clock(cell[at:])) else None


def parse_clock(cell: str) -> Clock | None:
    """A time of day in a cell of its own. Of a span such as 00:00-00:15, the start."""
    text = re.sub(r"^(\d{1,2}:\d\d)[-\u2013]\d{1,2}:\d\d$", r"\1", unwrapped(cell))
    return _clock(text) or _clock(re.sub(r"(?i)^(\d{1,2})(?:\.(\d\d))?(?= ?[ap]m$)", _with_minutes, text))


def _with_minutes(found: re.Match[str]) -> str:
    return f"{found[1]}:{found[2] or '00'}"


@lru_cache(maxsize=4096)
def _clock(text: str) -> Clock | None:
    if len(text) > 80 or not (found := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second, fraction, half, zone = found.groups("")
    hours = int(hour) % 12 + 12 * (half in "pP") if half and int(hour) <= 12 else int(hour)
    seconds = hours * 3600 + int(minute) * 60 + int(second or 0)
    if seconds > LONGEST_DAY_S or max(int(minute), int(second or 0)) > 59:
        return None
    local = zone.upper() in ("DST", "STD", "LT", "LOCAL")
    return Clock(seconds + (fraction[1:2] >= "5"), "" if local else zone.upper())


@lru_cache(maxsize=4096)
def _day(text: str) -> Day | None:
    text = "".join(each for each in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(each))
    text = re.sub(r"(?<=\d)t$|,? (at|um|a)$", "", text.strip(" ,_-"))
    if found := _COMPACT.fullmatch(text):
        return Day((int(found[1]), int(found[2]), int(found[3])), (DateOrder.YMD,))
    for pattern in _NAMED:
        if (found := pattern.fullmatch(text)) and (month := _month(found["m"])):
            return Day((int(found["y"]), month, int(found["d"])), (DateOrder.YMD,))
    if not (found := _NUMERIC.fullmatch(text)):
        return None
    first, mark, middle, last = found.groups()
    by_lengths = {
        (4, 1): (DateOrder.YMD,),
        (4, 2): (DateOrder.YMD,),
        (2, 2): tuple(DateOrder),
        **dict.fromkeys([(1, 2), (1, 4), (2, 4)], (DateOrder.DMY, DateOrder.MDY)),
    }
    orders = by_lengths.get((len(first), len(last)))
    return Day((int(first), int(middle), int(last)), orders, mark == ".") if orders else None


def _month(word: str) -> int | None:
    return next(
        (month for month, starts in enumerate(_MONTHS.split("|"), 1) if word.startswith(tuple(starts.split()))), None
    )
