"""Every layout gives the plant's own power at the right moments, at most after one question."""

import csv
from datetime import datetime

import pytest

from tests.service.files.vendors import VENDORS, plant

DAYS = {"summer": "2025-07-01", "clocks forward": "2025-03-29", "clocks back": "2025-10-25"}
CASES = [(name, days) for name in VENDORS for days in DAYS if (days == "summer") == VENDORS[name].whole_days]


@pytest.mark.parametrize(("name", "days"), CASES)
def test_a_vendors_file_gives_the_plants_power(desk, name, days):
    vendor = VENDORS[name]
    rows = plant(DAYS[days], vendor.minutes)
    content = vendor.write(rows)
    outcome = desk.imports(content, *vendor.flags)
    if vendor.answer:
        assert outcome.code == 2
        assert all(flag in outcome.err for flag in vendor.answer if flag.startswith("--")), outcome.err
        assert not desk.data.exists()
        outcome = desk.imports(content, *vendor.flags, *vendor.answer)
    assert outcome.code == 0, outcome.err

    _, *stored = csv.reader(desk.exports().out.splitlines())
    expected = {row.start.timestamp(): row.kw for row in (rows[:-1] if vendor.counter else rows)}
    assert {datetime.fromisoformat(time).timestamp(): float(kw) for time, kw in stored if kw} == pytest.approx(expected)
