"""What a site sends to a fleet's Prometheus by remote write, and what the centre needs for 1,000 of them."""

import json
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.prometheus import SCRAPE_S, fleet, query

SPEED, HOURS, SITES = 60, 2.0, 1000
START = "2026-03-20T10:00:00"  # by day, more values change, and so they take more room
DAY_S = 86_400


def run(cases: Path, hours: float = HOURS, sites: int = SITES) -> None:
    """The plant and its weather are made up, so it needs none of the `cases`."""
    with TemporaryDirectory() as folder, _demo() as target:
        _one_site(Path(folder), target, hours)
        scrape = _metrics(target)
    with TemporaryDirectory() as folder, _copies(scrape, sites) as target:
        _many_sites(Path(folder), target, sites)


def _one_site(folder: Path, target: str, hours: float) -> None:
    with fleet(folder, target, "unread on loopback", SPEED) as (agent, centre):
        time.sleep(hours * 3600 / SPEED)
        series = len(query(centre, '{job="gridhelm"}'))
        [scraped] = query(centre, "avg_over_time(up[1h])")
        sent = _own_metrics(agent)
        name = centre.post("/api/v1/admin/tsdb/snapshot").json()["data"]["name"]
    [block] = (folder / "centre/data/snapshots" / name).iterdir()
    stored = json.loads((block / "meta.json").read_text())["stats"]["numSamples"]
    on_disk = sum(path.stat().st_size for path in block.rglob("*") if path.is_file()) / stored
    on_link = sent["prometheus_remote_storage_bytes_total"] / sent["prometheus_remote_storage_samples_total"]
    daily = series * DAY_S / SCRAPE_S
    print(f"  One site, over {hours:g} h: {series} series, and so {series / SCRAPE_S:.1f} samples a second")
    print(f"    Scrapes that were in time at this speed: {float(scraped['value'][1]):.0%}")
    print(f"    On the link, without HTTP and TLS: {on_link:.1f} bytes a sample, {on_link * daily / 1e6:.1f} MB a day")
    print(f"    On the centre's disk: {on_disk:.2f} bytes a sample, {on_disk * daily * 365 / 1e6:.0f} MB a year")


def _many_sites(folder: Path, target: str, sites: int) -> None:
    """One agent stands in for all. Memory grows further over the three hours that Prometheus holds in it."""
    with fleet(folder, target, "unread", speed=3) as (_, centre):
        before = _own_metrics(centre)
        while not query(centre, f"count(count_over_time(gridhelm_build_info[10m]) >= 4) == {sites}"):
            time.sleep(2)
        after = _own_metrics(centre)
    grown = {name: after[name] - before.get(name, 0.0) for name in after}
    cpu_us = 1e6 * grown["process_cpu_seconds_total"] / grown["prometheus_tsdb_head_samples_appended_total"]
    print(
        f"  {sites} copies of it, after four scrapes: {after['prometheus_tsdb_head_series']:.0f} series, "
        f"{after['process_resident_memory_bytes'] / 1e6:.0f} MB resident, {cpu_us:.0f} µs of CPU a sample"
    )


def _own_metrics(client: httpx.Client) -> dict[str, float]:
    families = text_string_to_metric_families(client.get("/metrics").text)
    totals: dict[str, float] = {}
    for sample in (sample for family in families for sample in family.samples):
        totals[sample.name] = totals.get(sample.name, 0.0) + sample.value
    return totals


def _metrics(target: str) -> str:
    return httpx.get(f"http://{target}/metrics", trust_env=False, timeout=60).text


@contextmanager
def _demo() -> Iterator[str]:
    command = [sys.executable, "-c", "from service.cli.main import main; main()", "demo", "--port", "0"]
    command += ["--speed", str(SPEED), "--from", START]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            target = next(found[1] for line in process.stdout or () if (found := re.search(r"http://(\S+)/docs", line)))
            while "gridhelm_plan_solve_seconds" not in _metrics(target):
                time.sleep(0.5)
            yield target
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def _copies(scrape: str, sites: int) -> Iterator[str]:
    """A target that gives one site's samples under many names."""
    samples = "".join(line for line in scrape.splitlines(keepends=True) if not line.startswith("#"))
    body = "".join(samples.replace('site="', f'site="{number} ') for number in range(sites)).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
