"""Kills a running service with SIGKILL, and looks at what is left in its store."""

import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import httpx

SPEED = 40  # readings are then sampled four times a second, so the loss that shows is the journal's
STORED = re.compile(r'gridhelm_stored_rows_total\{.*table="readings".*\} (\S+)')


@dataclass(frozen=True)
class Crash:
    integrity: str  # SQLite's verdict
    vanished_rows: int  # readings that the service had reported as stored
    lost_s: float  # real time from the newest stored reading to the kill


def crash(data_dir: Path, after_s: float) -> Crash:
    """The kill comes `after_s` after the first readings were stored."""
    before = _survey(data_dir)[1] if (data_dir / "gridhelm.db").exists() else 0
    command = [sys.executable, "-c", "from service.cli.main import main; main()", "demo", "--port", "0"]
    command += ["--speed", str(SPEED), "--data-dir", str(data_dir)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            url = next(found[1] for line in process.stdout or () if (found := re.search(r"(http://\S+)/docs", line)))
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as api:
                while not STORED.search(api.get("metrics").text):
                    time.sleep(0.1)
                time.sleep(after_s)
                stored = int(float(STORED.findall(api.get("metrics").text)[0]))
                killed_at = datetime.fromisoformat(api.get("api/v1/status").json()["time"])
        finally:
            process.kill()
    integrity, rows, newest_s = _survey(data_dir)
    return Crash(integrity, max(before + stored - rows, 0), max(killed_at.timestamp() - newest_s, 0.0) / SPEED)


def _survey(data_dir: Path) -> tuple[str, int, float]:
    with closing(sqlite3.connect(data_dir / "gridhelm.db", timeout=60)) as store:
        (integrity,) = store.execute("PRAGMA integrity_check").fetchone()
        rows, newest_ms, _ = store.execute("SELECT count(*), time, max(id) FROM readings").fetchone()
    return integrity, rows, newest_ms / 1000
