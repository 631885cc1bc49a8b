import asyncio
import json
from datetime import timedelta

import pytest

from service.api import bodies
from service.api.app import create_app
from service.api.pacing import Turnstile
from service.store import schema
from service.store.tokens import create_token
from tests.support.sites import MIDNIGHT

MODE, JSON = "/api/v1/mode", {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:9000", "LOCALHOST.", "127.0.0.1", "[::1]:8480")),
        *((host, 403) for host in ("other.test:8480", "127.0.0.1.other.test", "localhost@other.test", "0.0.0.0", "")),
    ],
)
async def test_on_loopback_it_answers_to_loopback_names_only(connect, host, status):
    assert (await connect().get("/api/v1/status", headers={"Host": host})).status_code == status


async def test_a_name_that_is_allowed_needs_a_token_to_read(service, connect, database):
    app, proxied = create_app(service, True, ["EMS.test"]), {"Host": "ems.test", "Origin": "https://ems.test"}
    viewer = connect(create_token(database, "guest", "viewer"), app)
    assert (await connect(app=app).get("/api/v1/status", headers=proxied)).status_code == 401
    assert (await viewer.get("/api/v1/status", headers=proxied)).status_code == 200
    assert (await viewer.get("/api/v1/status", headers={"Host": "other.test"})).status_code == 403


@pytest.mark.parametrize("origin", ["http://other.test", "http://127.0.0.1:3000", "null"])
async def test_another_page_can_neither_read_nor_write(operator, service, origin):
    assert (await operator.get("/api/v1/status", headers={"Origin": origin})).status_code == 403
    assert (await operator.put(MODE, json={"mode": "auto"}, headers={"Origin": origin})).status_code == 403
    assert service.operator.mode == "observe"
    own = await operator.put(MODE, json={"mode": "auto"}, headers={"Origin": "http://127.0.0.1:8480"})
    assert own.status_code == 200
    assert "frame-ancestors 'none'" in own.headers["Content-Security-Policy"]


async def test_a_body_is_taken_up_to_its_limit_and_no_further(operator, service):
    sent = 0

    async def endless():
        nonlocal sent
        while True:
            sent += 2**16
            yield b" " * 2**16

    body = '{"mode": "auto"}'.ljust(2**20)
    assert (await operator.put(MODE, content=body + " ", headers=JSON)).status_code == 413
    assert (await operator.put(MODE, content=endless(), headers=JSON)).status_code == 413
    assert (sent, service.operator.mode) == (2**20 + 2**16, "observe")
    assert (await operator.put(MODE, content=body, headers=JSON)).status_code == 200


async def test_a_body_that_never_ends_is_given_up(operator, monkeypatch):
    async def stalled():
        yield b"{"
        await asyncio.Event().wait()

    monkeypatch.setattr(bodies, "PATIENCE_S", 0.01)
    assert (await operator.put(MODE, content=stalled(), headers=JSON)).status_code == 408


@pytest.mark.parametrize("body", [b"[" * 100_000, b"\xff\xfe\x00", json.dumps({str(n): n for n in range(5000)})])
async def test_an_odd_body_gets_a_short_refusal(operator, body):
    reply = await operator.put(MODE, content=body, headers=JSON)
    assert reply.status_code in (400, 422)
    assert len(reply.json()["detail"]) < 1000


async def test_history_keeps_to_its_limits(operator, service):
    too_long = await operator.get("/api/v1/history?from=1980-01-01&points=10")
    assert (too_long.status_code, "11,000 days" in too_long.text) == (422, True)
    names = [f"extra_{index}" for index in range(20)]
    service.readings.update(dict.fromkeys(names, 1.0))
    for minute in range(2600):
        time = MIDNIGHT - timedelta(minutes=minute + 1)
        service.journal.add(schema.readings, time=time, series=names[0], value=1.0, quality="good")
    await service.journal.flush()
    query = {"series": names, "raw": True, "limit": 5000, "from": "2026-01-01"}
    page = (await operator.get("/api/v1/history", params=query)).json()
    assert (len(page["time"]), page["next"]) == (2500, f"{MIDNIGHT - timedelta(minutes=100):%FT%TZ}")


async def test_the_event_loop_turns_between_any_two_requests():
    order = []

    async def serve(*_):
        order.append("request")

    async def control():
        while True:
            order.append("turn")
            await asyncio.sleep(0)

    turning, turnstile = asyncio.create_task(control()), Turnstile(serve)
    await asyncio.gather(*(turnstile({}, None, None) for _ in range(50)))
    turning.cancel()
    assert order.count("request") == 50
    assert "request request" not in " ".join(order)
