"""How the time and the memory of `gridhelm import` grow with the file."""

import json
import math
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

SITE = Path(__file__).parents[1] / "examples" / "site.toml"
ZONE, START, STEP = "Europe/Berlin", datetime(2014, 12, 31, 23, tzinfo=UTC), timedelta(minutes=15)
TIMES_LONGER, ROUNDS = 10, 3
COLUMNS = ("--column", "load_kw=Verbrauch", "--column", "pv_kw=Ertrag")
# A process of its own, for its peak memory. That is read from Linux, because getrusage also counts the parent's.
COMMAND = """
import atexit, sys, time
from service.cli.main import main
peak = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(time.process_time(), peak(), file=sys.stderr))
main()
"""


@dataclass(frozen=True)
class Usage:
    file_mb: float
    seconds: float  # of the processor
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.file_mb:.1f} MB in {self.seconds:.1f} s, {self.peak_mb:.0f} MB at peak"


def run(cases: Path, days: int = 365) -> None:
    """It makes its own files. Fewer `days` make a quick check of the benchmark itself."""
    floor, usual, large = (_median_import(count) for count in (1, days, TIMES_LONGER * days))
    print(f"  one day, which is mostly the command's start: {floor}")
    print(f"  {days:,} days of quarter hours: {usual}")
    print(f"  {TIMES_LONGER * days:,} days: {large}")
    print(
        f"    {large.seconds / usual.seconds:.1f} times the time, {large.peak_mb / usual.peak_mb:.1f} times the memory"
    )
    seconds = (large.seconds - floor.seconds) / (usual.seconds - floor.seconds)
    memory = (large.peak_mb - floor.peak_mb) / (usual.peak_mb - floor.peak_mb)
    print(f"    beyond what one day takes: {seconds:.1f} and {memory:.1f} times")


def _watts(row: int) -> int:
    return 4 * round(1000 + 600 * math.sin(row * math.pi / 48) + 300 * math.sin(row**2))


def _lines(rows: int) -> Iterator[str]:
    """As a German portal writes: local time, decimal commas, the load in watts and PV as a counter."""
    yield "Datum;Uhrzeit;Verbrauch [W];Ertrag [kWh]\n"
    zone, total_wh = ZoneInfo(ZONE), 5_000_000
    for row in range(rows):
        local = (START + row * STEP).astimezone(zone)
        yield f"{local:%d.%m.%Y;%H:%M};{_watts(row)},0;{total_wh // 1000},{total_wh % 1000:03}\n"
        total_wh += _watts(row) // 4


def _median_import(days: int) -> Usage:
    return sorted((_import(days) for _ in range(ROUNDS)), key=lambda usage: usage.seconds)[ROUNDS // 2]


def _import(days: int) -> Usage:
    rows = timedelta(days=days) // STEP
    with TemporaryDirectory() as folder:
        file = Path(folder, "portal.csv")
        file.write_text("".join(_lines(rows)))
        arguments = ["import", str(SITE), str(file), "--set", f"site.timezone={ZONE}", "--data-dir", folder, "--json"]
        done = subprocess.run([sys.executable, "-c", COMMAND, *arguments, *COLUMNS], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        found, kwh = json.loads(done.stdout), sum(map(_watts, range(rows))) / 4000
        if found["stored"] != 2 * rows - 1 or not math.isclose(found["energy_kwh"]["load_kw"], kwh):
            raise RuntimeError(f"the import differs from the file: {found}")
        seconds, peak_kb = map(float, done.stderr.split()[-2:])
        return Usage(file.stat().st_size / 2**20, seconds, peak_kb / 1024)
