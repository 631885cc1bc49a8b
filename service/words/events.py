"""The catalogue of events: each code's kind, level and message."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from service.codes import EventCode, Parameters
from service.words.alarms import alarm_message
from service.words.templates import Template
from service.words.terms import BLACKOUT_CAUSES, GENSET_PHASES, JOBS

Level = Literal["info", "warning", "error"]


class Entry(Template):
    """`kind` is the coarse group that the API shows beside the code. A job's events take the job's name for it."""

    def __init__(self, kind: str, level: Level, text: str, /, **phrases: Mapping[str, str] | str) -> None:
        super().__init__(text, **phrases)
        self.kind, self.level = Template(kind), level


class Wording(NamedTuple):
    kind: str
    level: Level
    message: str


_DROPPED = {"clock_set_back": "the clock has gone back", "not_allowed": "the site no longer allows it"}
_SETTINGS = {
    "installed": "{series} is set to {kw:.1f} kW. gridhelm stays within that, and restores it",
    "unlimited": "{series} is not set. gridhelm restores that",
    "left_behind": "{series} is {kw:.1f} kW, which a crash has probably left behind. gridhelm lifts it",
}
_REFUSALS = {
    "unknown_token": "an unknown token",
    "revoked_token": "a revoked token of {by}",
    "viewer": "a write by {by}",
}

EVENTS: dict[EventCode, Entry] = {
    EventCode.SERVICE_STARTED: Entry("service", "info", "Started in {mode} mode"),
    EventCode.SERVICE_STOPPED: Entry("service", "info", "Stopped"),
    EventCode.BLACKOUT_BEGAN: Entry("blackout", "error", "The bus went dead: {cause}", cause=BLACKOUT_CAUSES),
    EventCode.BLACKOUT_ENDED: Entry("blackout", "info", "The bus is live again"),
    EventCode.GRID_LOST: Entry("grid", "warning", "The grid is lost"),
    EventCode.GRID_BACK: Entry("grid", "info", "The grid is back"),
    EventCode.ALARM_RAISED: Entry("alarm_raised", "warning", "{message}"),
    EventCode.ALARM_ACKNOWLEDGED: Entry("alarm_acknowledged", "info", "{by} acknowledged: {message}"),
    EventCode.ALARM_CLEARED: Entry("alarm_cleared", "info", "Cleared: {message}"),
    EventCode.GENSET_CHANGED: Entry("genset", "info", "{genset} is {phase}: {reason}", phase=GENSET_PHASES),
    EventCode.LOCKOUT_CLEARED: Entry("genset", "info", "{by} cleared the lock-out of {genset}"),
    EventCode.FULL_CHARGE_COMPLETED: Entry("battery", "info", "The battery has had a full charge"),
    EventCode.TOP_UP_BEGAN: Entry(
        "battery", "info", "{source} tops the battery up to full", source={"genset": "A genset", "grid": "The grid"}
    ),
    EventCode.GENSET_SERVICED: Entry(
        "genset", "info", "{by} recorded a service of {genset}, at {run_hours:.1f} run hours"
    ),
    EventCode.FUEL_DELIVERED: Entry("fuel", "info", "{by} recorded a delivery of {litres:g} l into {tank}"),
    EventCode.FUEL_LEVEL_SET: Entry("fuel", "info", "{by} found {litres:g} l in {tank}"),
    EventCode.SAFE_STATE_FAILED: Entry("device", "error", "{device} is not in its safe state: {problem}"),
    EventCode.SETTING_FOUND: Entry("device", "info", "{device}: {finding}", finding=_SETTINGS),
    EventCode.MODE_SET: Entry("mode", "info", "{by} set the mode to {mode}"),
    EventCode.OVERRIDE_SET: Entry("override", "info", "{by} set {setpoint} to {value:g} for {duration_s:duration}"),
    EventCode.OVERRIDE_CANCELLED: Entry("override", "info", "{by} cancelled the override of {setpoint}"),
    EventCode.OVERRIDE_EXPIRED: Entry("override", "info", "The override of {setpoint} expired"),
    EventCode.OVERRIDE_DROPPED: Entry(
        "override", "warning", "The override of {setpoint} is dropped, since {why}", why=_DROPPED
    ),
    EventCode.OVERRIDE_RESUMED: Entry(
        "override", "info", "The override of {setpoint} goes on after the restart, at {value:g}"
    ),
    EventCode.TOKEN_CREATED: Entry("access", "info", "A token was created for {holder}, as {role}"),
    EventCode.TOKENS_REVOKED: Entry("access", "info", "Every token of {holder} was revoked"),
    EventCode.ACCESS_REFUSED: Entry("access", "warning", "Refused {refusal} from {address}", refusal=_REFUSALS),
    EventCode.FORECAST_POSTED: Entry("forecast", "info", "{by} posted a forecast of {series}"),
    EventCode.WEATHER_DEPRECATED: Entry(
        "forecast", "warning", "{provider} may soon withdraw this version of its service. Look for a newer gridhelm"
    ),
    EventCode.SPIKE_IGNORED: Entry(
        "forecast", "warning", "{series} was {value:g} at {at}, far beyond its other values. The forecast leaves it out"
    ),
    EventCode.EXCHANGE_PROMISED: Entry("exchange", "info", "Promised for {day}: {certificate}"),
    EventCode.OUTAGES_LEARNT: Entry(
        "outages",
        "info",
        "Planning for outages of {duration_hours:g} h on {daily_probability:.0%} of days, "
        "from {outages:,} outages in {days} days",
    ),
    EventCode.JOB_DONE: Entry("{job}", "info", "{job}: {result}", job=JOBS),
    EventCode.JOB_POSTPONED: Entry("{job}", "info", "{job}: {reason}", job=JOBS),
    EventCode.JOB_RESULT_KEPT: Entry(
        "{job}", "info", "{job}: kept, since the stored history is shorter than the one they came from", job=JOBS
    ),
    EventCode.JOB_RESULT_DROPPED: Entry("{job}", "info", "{job}: dropped, because the plant has changed", job=JOBS),
    EventCode.ROWS_LOST: Entry("store", "warning", "{rows} rows were lost while the store could not be written"),
    EventCode.WEBHOOK_OVERFLOWED: Entry(
        "webhook", "warning", "{changes} changes of alarms were dropped while the webhook failed"
    ),
    EventCode.WEBHOOK_REFUSED: Entry("webhook", "warning", "The webhook answered {status} to: {text}"),
    EventCode.OTHER: Entry("other", "info", "{text}"),
}


def event_wording(code: EventCode, parameters: Parameters) -> Wording:
    """An alarm's event has the alarm's name as `alarm`, and its parameters as `details`. They make `{message}`."""
    entry, alarm, details = EVENTS[code], parameters.get("alarm"), parameters.get("details")
    if isinstance(alarm, str) and isinstance(details, Mapping):
        parameters = {**parameters, "message": alarm_message(alarm, details)}
    return Wording(entry.kind.fill(parameters), entry.level, entry.fill(parameters))
