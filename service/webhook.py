"""Alarms, posted to a URL. The control loop only appends to a queue, so no link and no receiver can hold it up."""

import asyncio
import secrets
from collections import deque
from datetime import datetime
from typing import Any

import httpx

from service.alarms import Alarm, Alarms, Change
from service.clock import Clock
from service.codes import AlarmKind, EventCode
from service.errors import InputError
from service.store.journal import Journal

MOST_WAITING = 1000  # beyond it, the oldest are dropped
PATIENCE_S = 20.0
RETRY_S = (1.0, 5.0, 15.0, 60.0, 300.0)  # of real time; the last goes on for as long as it takes
FAILURES_TO_ALARM = 3
REFUSED_FOR_ITS_CONTENT = (400, 413, 422)  # trying again cannot help, and would hold up those behind it


def checked_url(text: str) -> httpx.URL:
    """No message quotes the URL, since it often holds a secret."""
    try:
        url = httpx.URL(text.strip())
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or not 0 < (url.port or 1) < 2**16:
        raise InputError("--webhook (GRIDHELM_WEBHOOK): write it as https://host/path or http://host:port/path")
    return url


class Webhook:
    """Each change goes out at least once and in order, unless the queue overflows or the service stops first."""

    def __init__(self, url: httpx.URL, site: str, alarms: Alarms, journal: Journal, clock: Clock) -> None:
        self._url, self._site, self._alarms, self._journal, self._clock = url, site, alarms, journal, clock
        self._tls = httpx.create_ssl_context()  # reads many files, so before the control loop starts
        self._waiting: deque[dict[str, Any]] = deque(maxlen=MOST_WAITING)
        self._news = asyncio.Event()
        self._dropped = 0
        for alarm in alarms.active.values():
            self._queue("raised", alarm)
        alarms.listeners.append(self._queue)

    async def run(self) -> None:
        async with httpx.AsyncClient(verify=self._tls, timeout=None) as client:
            while True:
                while self._waiting:
                    await self._deliver(client, self._waiting.popleft())
                if self._dropped:
                    self._journal.event(EventCode.WEBHOOK_OVERFLOWED, changes=self._dropped)
                self._dropped = 0
                self._news.clear()
                await self._news.wait()

    def _queue(self, change: Change, alarm: Alarm) -> None:
        if alarm.kind is AlarmKind.WEBHOOK:
            return
        by = alarm.acknowledged and alarm.acknowledged.by
        verb = f"acknowledged by {by}" if change == "acknowledged" else change
        self._dropped += len(self._waiting) == MOST_WAITING
        self._waiting.append(
            {
                "id": secrets.token_hex(8),
                "site": self._site,
                "change": change,
                "time": _utc(self._clock.now()),
                "alarm": alarm.name,
                "severity": alarm.severity,
                "message": alarm.message,
                "since": _utc(alarm.since),
                "acknowledged_by": by,
                "text": f"{self._site}: alarm {verb}: {alarm.message}",
            }
        )
        self._news.set()

    async def _deliver(self, client: httpx.AsyncClient, notice: dict[str, Any]) -> None:
        failures = 0
        while problem := await self._post(client, notice):
            failures += 1
            if failures >= FAILURES_TO_ALARM:
                self._alarms.set(AlarmKind.WEBHOOK, True, host=self._url.host, problem=problem)
            await asyncio.sleep(RETRY_S[min(failures, len(RETRY_S)) - 1])
        self._alarms.clear(AlarmKind.WEBHOOK)

    async def _post(self, client: httpx.AsyncClient, notice: dict[str, Any]) -> str | None:
        """Why it must be tried again, if it must. The reply's body is never read."""
        try:
            async with asyncio.timeout(PATIENCE_S), client.stream("POST", self._url, json=notice) as reply:
                status = reply.status_code
        except TimeoutError:
            return f"no answer within {PATIENCE_S:g} s"
        except httpx.HTTPError as error:
            return str(error) or type(error).__name__
        if status in REFUSED_FOR_ITS_CONTENT:
            self._journal.event(EventCode.WEBHOOK_REFUSED, status=status, text=notice["text"])
        elif not reply.is_success:
            return f"it answers {status}"
        return None


def _utc(moment: datetime) -> str:
    return f"{moment:%FT%TZ}"
