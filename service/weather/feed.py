"""The loop that fetches the weather. It runs beside control, which never waits for it."""

import asyncio
import logging
import random
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import httpx
from pydantic import AwareDatetime, BaseModel, ValidationError
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from optimizer.history import step_start
from optimizer.issued import IssuedForecast
from service.alarms import Alarms
from service.clock import Clock
from service.codes import AlarmKind, EventCode
from service.store import kept
from service.store.journal import Journal
from service.weather.download import FeedError, Reply, download
from service.weather.providers import HOUR
from service.weather.source import RENEWAL_H, Source

RECORD = "weather"  # the kept document
LOOK_S = 30.0
RENEWAL = RENEWAL_H * HOUR
SCATTER = 0.05  # of each wait is added at random, so that many sites do not ask in the same minute
FIRST_RETRY, LAST_RETRY = timedelta(minutes=5), 2 * HOUR  # it doubles from the one to the other
LEAST_WAIT = {"throttled": HOUR, "refused": RENEWAL, "too_large": RENEWAL}  # where asking soon would not help
LONGEST_WAIT = 24 * HOUR  # whatever a header says
FAILURES_TO_ALARM = 3


class Record(BaseModel):
    """What outlasts a restart, so that a service that restarts often does not ask often."""

    asked_of: str  # the provider, the place and the reach that the rest holds for
    issued: AwareDatetime | None = None  # when the newest forecast came
    answered: AwareDatetime | None = None  # when the provider last gave one, or told the feed to slow down
    due: AwareDatetime | None = None  # the time before which it is then not asked
    last_modified: str | None = None


class WeatherFeed:
    """`deliver` takes each new forecast, and the provider's name."""

    def __init__(
        self,
        source: Source,
        deliver: Callable[[IssuedForecast, str], None],
        database: Engine,
        journal: Journal,
        alarms: Alarms,
        clock: Clock,
    ) -> None:
        self.source, self._deliver = source, deliver
        self._journal, self._alarms, self._clock = journal, alarms, clock
        self._tls = httpx.create_ssl_context()  # reads many files, so before the control loop starts
        logging.getLogger("httpx").setLevel(logging.WARNING)  # below that, it logs each URL with its key
        self._record = _recall(database, source)
        self._failures, self._retry_at_s = 0, clock.monotonic()
        self._warned_of_withdrawal = False

    @property
    def issued(self) -> datetime | None:
        """When the newest forecast came."""
        return self._record.issued

    async def run(self) -> None:
        async for _ in self._clock.ticks(self._clock.at_least(LOOK_S, real_s=0.1)):
            await self.look()

    async def look(self) -> None:
        """Fetch a forecast if one is due. It is at once if the clock has been set back since the last."""
        record, now_s = self._record, self._clock.monotonic()
        waits = record.answered and record.due and record.answered <= self._clock.now() < record.due
        if waits or now_s < self._retry_at_s:
            return
        self._retry_at_s = now_s + FIRST_RETRY.total_seconds()  # even if this loop should fail, and be restarted
        try:
            await self._fetch()
        except FeedError as error:
            self._back_off(error)
        else:
            self._failures = 0
            self._alarms.clear(AlarmKind.WEATHER)

    async def _fetch(self) -> None:
        if self.source.lacks_contact:
            raise FeedError("no_contact")
        headers = {"User-Agent": self.source.user_agent}
        if self._record.last_modified:
            headers["If-Modified-Since"] = self._record.last_modified
        reply = await download(self.source.url, headers, self._tls)
        if reply.status != httpx.codes.NOT_MODIFIED:
            await self._take(reply)
        if reply.status == httpx.codes.NON_AUTHORITATIVE_INFORMATION and not self._warned_of_withdrawal:
            self._warned_of_withdrawal = True
            self._journal.event(EventCode.WEATHER_DEPRECATED, provider=self.source.provider.title)
        self._wait(max(RENEWAL, _asked_to_wait(reply.headers, "Expires", self._clock.now())))

    async def _take(self, reply: Reply) -> None:
        """A forecast counts as issued when it arrives, since no decision before then could have used it."""
        start = step_start(self._clock.now(), HOUR)
        try:
            values = await asyncio.to_thread(self.source.provider.read, reply.body, start, self.source.hours)
        except (ValueError, OverflowError):
            raise FeedError("broken" if reply.body.strip() else "empty") from None
        if not values.series:
            raise FeedError("empty")
        modified = reply.headers.get("Last-Modified", "")
        self._record.issued = now = self._clock.now()
        self._record.last_modified = modified if _http_date(modified) and modified.isascii() else None
        self._deliver(IssuedForecast(now, values), self.source.name)

    def _wait(self, least: timedelta) -> None:
        """The provider's terms bind this wait, so it outlasts a restart."""
        self._record.answered = now = self._clock.now()
        self._record.due = now + _scattered(least)
        self._journal.keep(RECORD, self._record.model_dump(mode="json"))

    def _back_off(self, error: FeedError) -> None:
        retry = min(FIRST_RETRY * 2 ** min(self._failures, 10), LAST_RETRY)
        asked = _asked_to_wait(error.headers, "Retry-After", self._clock.now())
        wait = max(retry, asked, LEAST_WAIT.get(error.problem, retry))
        if asked or error.problem == "throttled":
            self._wait(wait)
        else:  # a restart tries at once, since it may have brought the right key
            self._retry_at_s = self._clock.monotonic() + _scattered(wait).total_seconds()
        self._failures += 1
        if self._failures >= FAILURES_TO_ALARM or error.problem in (*LEAST_WAIT, "no_contact"):
            provider = self.source.provider.title
            self._alarms.set(AlarmKind.WEATHER, True, provider=provider, problem=error.problem, status=error.status)


def _recall(database: Engine, source: Source) -> Record:
    params = source.url.params
    place = [params.get(name) for name in ("latitude", "longitude", "lat", "lon") if name in params]
    asked_of = " ".join([source.name, source.url.host, *place, str(source.hours)])
    with suppress(SQLAlchemyError, ValidationError):
        if (record := Record.model_validate(kept.get(database, RECORD))).asked_of == asked_of:
            return record
    return Record(asked_of=asked_of)


def _scattered(wait: timedelta) -> timedelta:
    return wait * (1 + random.uniform(0, SCATTER))


def _asked_to_wait(headers: Mapping[str, str], name: str, now: datetime) -> timedelta:
    """By a header that holds seconds or a date. A date is by the server's clock, if the reply shows that."""
    text = headers.get(name, "")
    if text.isdecimal():
        return min(timedelta(seconds=int(text[:9])), LONGEST_WAIT)
    if until := _http_date(text):
        return min(max(until - (_http_date(headers.get("Date", "")) or now), timedelta()), LONGEST_WAIT)
    return timedelta()


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC)
