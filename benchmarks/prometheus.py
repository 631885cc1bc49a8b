"""A real Prometheus on loopback, on the configuration that deploy/ ships."""

import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

from benchmarks.ports import free_port

SHIPPED = Path(__file__).parents[1] / "deploy" / "prometheus"
SCRAPE_S, BATCH_S = 30, 120  # as shipped


def rewired(name: str, folder: Path, changes: Mapping[str, object]) -> Path:
    """A copy of a shipped configuration in a new folder, with other addresses, files and periods."""
    text = (SHIPPED / name).read_text().replace("alerts.yml", str(SHIPPED / "alerts.yml"))
    for old, new in changes.items():
        if old not in text:
            raise ValueError(f"{name} has no {old!r}")
        text = text.replace(old, str(new))
    folder.mkdir()
    (folder / name).write_text(text)
    return folder / name


@contextmanager
def prometheus(config: Path, *flags: str) -> Iterator[httpx.Client]:
    """It keeps its data beside `config`."""
    address = f"127.0.0.1:{free_port()}"
    store = "agent" if "--enable-feature=agent" in flags else "tsdb"
    command = ["prometheus", f"--config.file={config}", f"--web.listen-address={address}", "--log.level=error"]
    command += [f"--storage.{store}.path={config.parent / 'data'}", *flags]
    client = httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=60)
    with subprocess.Popen(command) as process, client:
        try:
            while not _ready(client):
                if process.poll() is not None:
                    raise RuntimeError(f"Prometheus did not start on {config}")
                time.sleep(0.1)
            yield client
        finally:
            process.kill()


def query(client: httpx.Client, expression: str) -> list[dict[str, Any]]:
    reply = client.get("/api/v1/query", params={"query": expression}).json()
    if reply["status"] != "success":
        raise ValueError(f"{expression}: {reply['error']}")
    return list(reply["data"]["result"])


@contextmanager
def fleet(folder: Path, target: str, token: str, speed: float) -> Iterator[tuple[httpx.Client, httpx.Client]]:
    """A site's agent that scrapes `target`, and the centre that it writes to. Their periods shrink by `speed`."""
    period, batch = (f"{1e3 * seconds / speed:.0f}ms" for seconds in (SCRAPE_S, BATCH_S))
    (folder / "token").write_text(token)
    config = rewired("fleet-centre.yml", folder / "centre", {f"{SCRAPE_S}s": period})
    with prometheus(config, "--web.enable-remote-write-receiver", "--web.enable-admin-api") as centre:
        changes = {f"{SCRAPE_S}s": period, f"{BATCH_S}s": batch, "127.0.0.1:8480": target}
        changes |= {"https://fleet.example.org:9090": str(centre.base_url).rstrip("/")}
        changes |= {f"/etc/prometheus/{name}": str(folder / "token") for name in ("gridhelm-token", "fleet-password")}
        with prometheus(rewired("fleet-site.yml", folder / "site", changes), "--enable-feature=agent") as agent:
            yield agent, centre


def _ready(client: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        return client.get("/-/ready").is_success
    return False
