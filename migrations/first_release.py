"""What the English of the first release meant, as event codes and setpoint causes.

Revision 0002 reads old rows with this, and so does the store for rows that were left waiting in files of format 1.
The patterns describe text that is already stored, so they must not follow later changes of the wording.
"""

import re
from typing import Any

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_JOB = "(?:Storage values|Promised exchange)"
_PHASES = {
    "stopped": "stopped",
    "starting": "starting",
    "warming up": "warming_up",
    "running": "running",
    "cooling down": "cooling_down",
    "stopping": "stopping",
    "running unasked": "running_unasked",
    "pausing before another start": "pausing",
    "locked out": "locked_out",
    "faulted": "faulted",
    "not in auto": "not_in_auto",
    "not heard": "unheard",
}
_PHASE = "|".join(_PHASES)

# By an event's kind: the pattern of a whole message, its code, and parameters beyond the pattern's groups.
_Rule = tuple[str, str, dict[str, Any]]
_JOB_EVENTS: list[_Rule] = [
    (f"{_JOB}: dropped, because the plant has changed", "job_result_dropped", {}),
    (f"{_JOB}: kept, since the stored history is shorter than the one they came from", "job_result_kept", {}),
    (f"{_JOB}: (?P<result>(?:trained on|within) .*)", "job_done", {}),
    (f"{_JOB}: (?P<reason>.*)", "job_postponed", {}),
]
_OVERRIDE = "The override of (?P<setpoint>.*)"
_FROM = "from (?P<address>.*)"
_EVENTS: dict[str, list[_Rule]] = {
    "service": [("Started in (?P<mode>.*) mode", "service_started", {}), ("Stopped", "service_stopped", {})],
    "grid": [("The grid is lost", "grid_lost", {}), ("The grid is back", "grid_back", {})],
    "alarm_raised": [("(?P<message>.*)", "alarm_raised", {})],
    "alarm_acknowledged": [("(?P<by>.*?) acknowledged: (?P<message>.*)", "alarm_acknowledged", {})],
    "alarm_cleared": [("Cleared: (?P<message>.*)", "alarm_cleared", {})],
    "genset": [
        (r"(?P<by>.*) cleared the lock-out of (?P<genset>\S+)", "lockout_cleared", {}),
        (rf"(?P<genset>\S+) is (?P<phase>{_PHASE}): (?P<reason>.*)", "genset_changed", {}),
    ],
    "device": [("(?P<device>.*?) is not in its safe state: (?P<problem>.*)", "safe_state_failed", {})],
    "mode": [("(?P<by>.*) set the mode to (?P<mode>.*)", "mode_set", {})],
    "override": [
        (
            rf"(?P<by>.*) set (?P<setpoint>\S+) to (?P<value>{_NUMBER}) for (?P<duration_s>{_NUMBER} (?:s|min))",
            "override_set",
            {},
        ),
        (r"(?P<by>.*) cancelled the override of (?P<setpoint>\S+)", "override_cancelled", {}),
        (f"{_OVERRIDE} expired", "override_expired", {}),
        (f"{_OVERRIDE} is dropped, since the clock has gone back", "override_dropped", {"why": "clock_set_back"}),
        (f"{_OVERRIDE} is dropped, since the site no longer allows it", "override_dropped", {"why": "not_allowed"}),
        (f"{_OVERRIDE} goes on after the restart, at (?P<value>{_NUMBER})", "override_resumed", {}),
    ],
    "access": [
        ("A token was created for (?P<holder>.*), as (?P<role>.*)", "token_created", {}),
        ("Every token of (?P<holder>.*) was revoked", "tokens_revoked", {}),
        (f"Refused an unknown token {_FROM}", "access_refused", {"refusal": "unknown_token"}),
        (f"Refused a revoked token of (?P<by>.*) {_FROM}", "access_refused", {"refusal": "revoked_token"}),
        (f"Refused a write by (?P<by>.*) {_FROM}", "access_refused", {"refusal": "viewer"}),
    ],
    "forecast": [("(?P<by>.*) posted a forecast of (?P<series>.*)", "forecast_posted", {})],
    "exchange": [
        (r"Promised for (?P<day>\S+): (?P<certificate>.*)", "exchange_promised", {}),
        *((pattern, code, {"job": "exchange"}) for pattern, code, _ in _JOB_EVENTS),
    ],
    "storage_values": [(pattern, code, {"job": "storage_values"}) for pattern, code, _ in _JOB_EVENTS],
    "outages": [
        (
            rf"Planning for outages of (?P<duration_hours>{_NUMBER}) h on (?P<daily_probability>\d+)% of days, "
            r"from (?P<outages>[\d,]+) outages in (?P<days>\d+) days",
            "outages_learnt",
            {},
        )
    ],
    "store": [(r"(?P<rows>\d+) rows were lost while the store could not be written", "rows_lost", {})],
    "webhook": [
        (r"(?P<changes>\d+) changes of alarms were dropped while the webhook failed", "webhook_overflowed", {}),
        (r"The webhook answered (?P<status>\d+) to: (?P<text>.*)", "webhook_refused", {}),
    ],
}

# How an alarm's message began, and its name. The pattern's group is the alarm's subject.
_ALARMS = [
    ("Device (.*?): (?:it answers, but its heartbeat|it reports power, but nothing|its SOC has stayed at)", "frozen"),
    (r"Device (.*?): its clock is \S+ min from", "skew"),
    (
        r"Device (.*?): \w+ (?:is not written,|waits, to stay|is refused:|is not acknowledged:|was acknowledged)",
        "write",
    ),
    ("Device (.*?): ", "device"),
    ("The store cannot be written", "store"),
    ("The clock (?:was set|is) ", "clock"),
    ("The battery's SOC is unknown", "soc_unknown"),
    ("The battery is below its band", "soc_low"),
    ("The BMS reports a fault", "battery_fault"),
    ("The BMS's limits are unknown", "limits_unknown"),
    ("The cells are outside their band", "cell_temperature"),
    ("The site runs as an island", "grid"),
    ("The power balance does not close", "balance"),
    ("The controller failed", "control"),
    ("The exchange was ", "exchange_tube"),
    ("The data folder's disk has only", "disk"),
    ("The plan cannot reach its levels", "risk_level"),
    ("The linear plan stands", "refinement"),
    ("The (.*?) loop failed and is restarted", "loop"),
    ("No new plan", "planner"),
    ("Storage values: not renewed", "storage_values"),
    ("Promised exchange: not renewed", "exchange"),
    ("Old rows cannot be rolled up", "upkeep"),
    ("Alarms do not reach the webhook", "webhook"),
    (r"\S+ kW of load is not served", "load_lost"),
    (r"(\S+) is not used: ", "storage"),
    (r"(\S+) is switched off: ", "shed"),
    (r"(\S+) carries \S+ kW, above its limit", "line"),
    (rf"(\S+) is (?:{_PHASE}): ", "genset"),
]

# How a setpoint's reason began, and its cause. The first that fits counts.
_CAUSES = [
    (".*; warming up", "warm_up"),
    (".*; cooling down", "cool_down"),
    ("safe state: gridhelm has left auto", "left_auto"),
    ("safe state: gridhelm is stopping", "shutdown"),
    ("BMS limit", "bms_limit"),
    ("the [\\w ]+'s rating", "rating"),
    ("the import limit", "import_limit"),
    ("the export limit", "export_limit"),
    ("no device takes its setpoint", "no_lever"),
    ("island: the grid is out", "grid_out"),
    ("island: waiting for the grid", "grid_returning"),
    ("island: it is not known", "grid_unknown"),
    ("protection: the battery is low", "battery_low"),
    ("protection: the battery is full", "battery_full"),
    ("protection: the battery alone cannot", "spinning_reserve"),
    ("protection: the cells' current or voltage limit", "cell_limit"),
    ("protection: the cells are hot", "cells_hot"),
    ("protection: the cells are cold", "cells_cold"),
    ("protection: (?:the|its) SOC is unknown", "soc_unknown"),
    ("protection: a BMS limit is unknown", "limit_unknown"),
    ("protection: the demand is unknown", "demand_unknown"),
    ("protection: the tank is low", "tank_low"),
    ("protection: the tank is full", "tank_full"),
    ("protection: it reports a fault", "storage_fault"),
    (r"protection: the sources cannot carry the load \((?:protection: )?the battery is low", "battery_empty"),
    ("protection: (?:the sources cannot carry the load|load is being lost)", "overload"),
    (r"protection: \S+ is at its limit", "line_limit"),
    ("operator override", "override"),
    ("holding the battery at the operator's setpoint", "battery_override"),
    ("(?:fallback rule: )?no room for its minimum load", "no_room"),
    ("plan: holding the battery's reserve", "soc_reserve"),
    ("plan: a fuller battery", "soc_ceiling"),
    ("plan: the cells are getting", "temperature_guard"),
    ("plan: the (?:import|export) price is negative", "negative_price"),
    ("plan, held back: the surplus", "no_surplus"),
    ("plan, held back: the battery", "not_needed"),
    ("plan", "plan"),
    ("the promised exchange, held back", "exchange_soc_min"),
    ("the promised exchange, without feedback", "exchange_no_feedback"),
    ("the promised exchange", "exchange"),
    ("fallback rule", "fallback"),
    ("taking what is left", "remainder"),
    ("no curtailment", "no_curtailment"),
    ("the sources can carry it", "feeder_carried"),
    ("found so|found open|by itself", "found_so"),
    ("minimum run time", "minimum_run"),
    ("minimum rest time", "minimum_rest"),
    ("warm-up skipped", "warm_up_skipped"),
    (r"loading \S+: ", "loading_genset"),
    ("it did not start", "start_failed"),
    ("it stopped by itself", "stalled"),
    (r"it ran for \S+ s without giving power", "no_power"),
    ("its panel reports a shutdown", "panel_fault"),
    ("its panel does not say", "panel_silent"),
    ("its panel fell silent", "panel_reset"),
    ("gridhelm leaves it alone", "not_in_auto"),
    ("it has not stopped", "stop_failed"),
    ("something else has started it", "started_elsewhere"),
]


def event_meaning(kind: str, message: str) -> dict[str, Any]:
    """The `code` and the `parameters` of an event. A text that the first release never wrote has the code `other`."""
    for pattern, code, fixed in _EVENTS.get(kind, []):
        if found := re.fullmatch(pattern, message, re.DOTALL):
            parameters = {name: _parameter(name, text) for name, text in found.groupdict().items()} | fixed
            if "message" in parameters:
                parameters["alarm"] = _alarm_name(parameters["message"])
            return {"code": code, "parameters": parameters}
    return {"code": "other", "parameters": {"text": message}}


def setpoint_cause(reason: str) -> str | None:
    """None for a text that the first release never wrote. Of "A, held back by B", it is B that set the value."""
    reason = reason.rpartition(", held back by ")[2]
    return next((cause for pattern, cause in _CAUSES if re.match(pattern, reason)), None)


def _alarm_name(message: str) -> str | None:
    for pattern, kind in _ALARMS:
        if found := re.match(pattern, message, re.DOTALL):
            return ":".join([kind, *found.groups()])
    return None


def _parameter(name: str, text: str) -> Any:
    match name:
        case "value" | "duration_hours":
            return float(text)
        case "outages" | "days" | "rows" | "changes" | "status":
            return int(text.replace(",", ""))
        case "daily_probability":
            return int(text) / 100
        case "duration_s":
            number, unit = text.split()
            return float(number) * (60 if unit == "min" else 1)
        case "phase":
            return _PHASES[text]
        case "series":
            return text.split(", ")
    return text
