import asyncio
import socket
import ssl
import sys
from contextlib import AsyncExitStack

import httpx
import pytest
from cryptography.hazmat.primitives import serialization

from service import watchdog
from service.api import server
from service.api.server import listen, load_tls, serve_api
from tests.support.certificates import make_certificate
from tests.support.commands import gridhelm
from tests.support.sites import ROOT


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pems")
    for name in ("own", "other"):
        make_certificate(folder, name)
    key = serialization.load_pem_private_key((folder / "own-key.pem").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(b"passphrase")
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    (folder / "locked.pem").write_bytes(pem)
    return folder


@pytest.fixture
async def serve(service):
    async with AsyncExitStack() as stack:

        def serve(tls=None):
            listener = stack.enter_context(listen("127.0.0.1", 0))
            task = asyncio.create_task(serve_api(service, listener, tls))
            stack.push_async_callback(asyncio.wait, [task])
            stack.callback(task.cancel)
            return listener.getsockname()[1]

        yield serve


async def healthcheck(port, **environment):
    script = ROOT / "deploy/healthcheck.py"
    return await (await asyncio.create_subprocess_exec(sys.executable, script, str(port), env=environment)).wait()


async def test_with_a_certificate_it_serves_https_and_nothing_else(serve, pems):
    port = serve(load_tls(pems / "own.pem", pems / "own-key.pem"))
    trust = ssl.create_default_context(cafile=pems / "own.pem")
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    async with httpx.AsyncClient(verify=trust, trust_env=False, timeout=60) as client:
        assert (await client.get(f"https://localhost:{port}/healthz")).json() == {"ok": True}
        with pytest.raises(httpx.TransportError):
            await client.get(f"http://127.0.0.1:{port}/healthz")
    assert await healthcheck(port, GRIDHELM_TLS_CERT="own.pem") == 0


async def test_the_containers_health_check_follows_the_control_loop(serve, clock):
    port = serve()
    assert await healthcheck(port) == 0
    clock.elapsed_s = 60
    assert await healthcheck(port) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--tls-cert own.pem", "go together"),
        ("--tls-cert own.pem --tls-key none.pem", "none.pem: cannot be read"),
        ("--tls-cert own.pem --tls-key other-key.pem", "is not the key of own.pem"),
        ("--tls-cert own-key.pem --tls-key own.pem", "both in PEM"),
        ("--tls-cert own.pem --tls-key locked.pem", "has a passphrase"),
        ("--allow-host https://ems.test/", "bare name"),
        ("--webhook ftp://127.0.0.1/s3cret", "write it as https://"),
    ],
)
def test_a_wrong_option_stops_it_before_it_starts(pems, monkeypatch, options, cause):
    monkeypatch.chdir(pems)
    outcome = gridhelm("run", "no-such-site.toml", *options.split())
    assert (outcome.code, cause in outcome.err, "s3cret" in outcome.err) == (2, True, False), outcome.err


async def test_idle_connections_make_way_for_a_request(serve, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 5)
    port = serve()
    idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(5)]
    async with httpx.AsyncClient(trust_env=False, timeout=60) as client, asyncio.timeout(60):
        assert (await client.get(f"http://127.0.0.1:{port}/healthz")).status_code == 200
        assert await idle[0][0].read() == b""
    assert [reader.at_eof() for reader, _ in idle] == [True, False, False, False, False]
    for _, writer in idle:
        writer.close()


async def test_a_stop_cuts_a_request_short_without_a_traceback(service, caplog):
    with listen("127.0.0.1", 0) as listener:
        serving = asyncio.create_task(serve_api(service, listener))
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(
            b"PUT /api/v1/mode HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n"
        )
        assert b"100 Continue" in await reader.readline()
        serving.cancel()
        await asyncio.wait([serving])
        await reader.read()
        writer.close()
    assert ("Cancel 1 running task" in caplog.text, "Traceback" in caplog.text) == (True, False)


async def test_the_watchdog_is_fed_only_while_cycles_are_completed(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setattr(watchdog, "PERIOD_S", 0)

    async def heard():
        for _ in range(5):
            await asyncio.sleep(0)
        try:
            return systemd.recv(100).split()
        except BlockingIOError:
            return []

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind("notify")
        feeding = asyncio.create_task(watchdog.feed_watchdog(lambda: service.control.cycles))
        assert await heard() == []
        service.control.cycle()
        assert [await heard(), await heard()] == [[b"READY=1", b"WATCHDOG=1"], []]
        monkeypatch.setattr(service.control.monitor, "host", lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            service.control.cycle()
        assert await heard() == []
        feeding.cancel()
