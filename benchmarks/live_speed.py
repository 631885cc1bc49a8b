"""30 days of `backtest --live` against three years of the first release's hourly `mpc`, as whole commands."""

import csv
import subprocess
import tarfile
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.backtest import Usage, repeated_year, timed_backtest
from benchmarks.harness import EXAMPLES, Ratio, Result, Target
from benchmarks.live import DAYS, FIRST_DAYS, SITES, five_minute_log
from service.files.series import read_history
from service.site.load import load_site

FIRST_RELEASE = "6dbc9d6"  # its commit
YEARS = 3
TARGET = Target(f"{DAYS} days of --live", f"{YEARS} years of the first release's mpc", 1.0, at_most=True)


def run(cases: Path, share: float = 1.0) -> list[Result]:
    """A `share` of both periods makes a quick check. Processor time is compared, since other work spreads it less."""
    site_file = cases / "el-espino" / "medium-genset.toml"
    history = read_history(site_file.with_name("history.csv"), load_site(site_file))
    with TemporaryDirectory() as name:
        folder = Path(name)
        first, log = first_release(folder), _write_log(cases, folder / "history.csv")
        repeated_year(site_file, history, 1, first)  # these two fill Numba's caches
        _live(log, 0.1)
        ours = _live(log, share * DAYS)
        print(f"  --live, {share * DAYS:g} days on the Victron example: {ours}", flush=True)
        theirs = repeated_year(site_file, history, round(share * YEARS * 365), first)
        print(f"  The first release's mpc, {share * YEARS:g} years: {theirs}", flush=True)
    return [(TARGET, "victron", Ratio.of([ours.processor_s / theirs.processor_s]))]


def _live(log: Path, days: float) -> Usage:
    start = datetime.fromisoformat(FIRST_DAYS[0])
    span = "--from", start.isoformat(), "--to", (start + timedelta(days=days)).isoformat()
    return timed_backtest([SITES["victron"], "--history", log, "--live", *span])


def first_release(folder: Path) -> Path:
    """Its source, from the repository. It runs with the libraries that are installed now."""
    archive, tree = folder / "first.tar", folder / "first"
    subprocess.run(["git", "archive", "--output", archive, FIRST_RELEASE], cwd=EXAMPLES.parent, check=True)
    with tarfile.open(archive) as files:
        files.extractall(tree)
    return tree


def _write_log(cases: Path, path: Path) -> Path:
    history = five_minute_log(cases, load_site(SITES["victron"])).history
    with path.open("w", newline="") as file:
        times = ((history.start + index * history.step).isoformat() for index in range(len(history)))
        rows = zip(times, history.series["load_kw"], history.series["pv_kw"], strict=True)
        csv.writer(file).writerows([("time", "load_kw", "pv_kw"), *rows])
    return path
