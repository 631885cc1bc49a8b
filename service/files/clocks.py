"""Signs that a file's times are not on the site's clock."""

import re
from datetime import timedelta, tzinfo

import numpy as np

from optimizer.history import EPOCH
from service.files.dates import DAY_S
from service.files.hints import Findings
from service.files.records import Records
from service.files.zones import Seconds, named_zone


def doubt_zone(records: Records, wall: Seconds, utc: Seconds, zone: tzinfo, findings: Findings) -> None:
    """For local times that were taken to be in `zone`, without the user's word for it."""
    offsets, strides = wall - utc, np.diff(wall)
    standard = min(_offset_s(zone, utc[0] + days * DAY_S) for days in (0, 122, 244))
    if stated := _other_zone(records.zone_note, zone, utc, standard):
        cause = f"names the zone {records.zone_note!r}. If its times are in that zone, pass --timezone {stated}"
        findings.questions.append(records.table.error(None, f"{cause}, or else --timezone {zone}"))
    elif is_campbell(records) and offsets.max() > standard:
        cause = f"is from a logger that may ignore daylight saving. If it does, pass --timezone {spelt(standard)}"
        findings.questions.append(records.table.error(None, f"{cause}, or else --timezone {zone}"))
    elif (once := (np.diff(offsets) < 0) & (strides > 0) & (strides <= 3600)).any():
        row = int(once.argmax()) + 1
        findings.warnings.append(
            f"The hour that the clocks repeat on {np.datetime64(int(wall[row] // DAY_S), 'D')} comes only once. "
            f"If the file ignores daylight saving, pass --timezone {spelt(offsets[row])}"
        )


def is_campbell(records: Records) -> bool:
    """In their TOA5 files, TS is the unit of the time column."""
    return records.time_header.upper().endswith("TIMESTAMP TS")


def is_pvgis(records: Records) -> bool:
    """It has a spelling of its own, 20160101:0010, and writes UTC without saying so."""
    return re.fullmatch(r"\d{8}:\d{4}", records.first_stamp) is not None


def spelt(offset_s: float) -> str:
    hours, minutes = divmod(int(abs(offset_s)) // 60, 60)
    return f"UTC{'-' if offset_s < 0 else '+'}{hours}" + f":{minutes}" * bool(minutes)


def _other_zone(note: str, zone: tzinfo, utc: Seconds, standard: float) -> str | None:
    """A note may give the plant's zone, the portal's, or only a standard offset. So it is asked about, not obeyed."""
    found = re.search(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+|(?:UTC|GMT) ?[-+]\d[\d:]*|\b[A-Z]{3,4}\b", note)
    name = found[0].replace(" ", "") if found else f"UTC{int(note):+}" if re.fullmatch(r"[-+]?\d\d?", note) else ""
    if not name or (stated := named_zone(name, zone)) is None:
        return None
    if re.match(r"\(.*\) \w", note) and _offset_s(stated, utc[0]) == standard:
        return None  # as Windows lists zones: (UTC+01:00) Amsterdam, Berlin
    moments = utc[:: max(len(utc) // 24, 1)]
    return name if any(_offset_s(stated, moment) != _offset_s(zone, moment) for moment in moments) else None


def _offset_s(zone: tzinfo, utc: int) -> float:
    return ((EPOCH + timedelta(seconds=int(utc))).astimezone(zone).utcoffset() or timedelta()).total_seconds()
