"""The catalogue of alarms: each kind's severity and message. `{subject}` is the device or asset in the alarm's name."""

from collections.abc import Mapping

from service.codes import AlarmKind, Parameters, Severity
from service.words.templates import Template
from service.words.terms import BLACKOUT_CAUSES, GENSET_PHASES

CRITICAL, WARNING, INFO = Severity.CRITICAL, Severity.WARNING, Severity.INFO


class Entry(Template):
    def __init__(self, severity: Severity, text: str, /, **phrases: Mapping[str, str] | str) -> None:
        super().__init__(text, **phrases)
        self.severity = severity


_NO_METER = "than the loads take. Look for a wrong scale, or a feeder without a meter"
_IMBALANCES = {
    "wrong_sign": "{series} probably has the wrong sign, and is not used. "
    "Turn its current transformer, or negate its scale in the profile",
    "surplus": "the sources give {kw:.1f} kW more " + _NO_METER,
    "deficit": "the sources give {kw:.1f} kW less " + _NO_METER,
}
_CLOCK_DOUBTS = {
    "set_forward": "The clock was set forward by {seconds:span}",
    "set_back": "The clock was set back by {seconds:span}",
    "behind": "The clock is {seconds:span} behind the last stored reading",
}
_CONTRADICTIONS = {
    "battery_current": "it reads 0 while the battery's current goes on. "
    "Check the link to the BMS. If there is none, list the limit under the device's ignore",
    "no_bms": "it reads 0, as do the limits of a BMS that is not linked",
    "sound_voltage": "it reads 0 while the voltage shows charge. Check the link to the BMS or the battery monitor",
    "nominal_voltage": "it is far from the battery's nominal_v. Check that key, and the reading's scale",
    "live_bus": "it shows a dead bus while power flows there",
    "grid_power": "it shows no grid while power flows from or to one",
    "balance": "the other powers contradict it. Check its meter and its current transformer",
}
_FEED_PROBLEMS = {
    "unreachable": "it cannot be reached. Check the link, the clock and weather.url",
    "slow": "its reply takes too long",
    "too_large": "its reply is far too large for a forecast. Check weather.url",
    "broken": "its reply cannot be read. Check weather.url, and whether the link's credit has run out",
    "empty": "its reply says nothing about the coming hours. Check the clock",
    "refused": "it refuses the request with status {status}. Check the key, weather.url and weather.contact",
    "throttled": "it has had too many requests, and is asked again later",
    "failed": "it answers with status {status}",
    "no_contact": "its terms ask for an e-mail or web address. Give one as weather.contact",
}
_DISK_EFFECTS = {"sqlite": "The oldest readings make way for new ones", "postgresql": "Rows cannot wait on it"}
_FULL_CHARGE_PROBLEMS = {
    "overdue": "It gets one as soon as gridhelm is in auto, and the sun, a genset or the grid can give it",
    "given_up": "A top-up did not end, and is tried again later. Check the charger's voltage, chemistry and nominal_v",
}
_FUEL = {
    "measured": "{litres:.0f} l by its gauge",
    "counted": "{litres:.0f} l by the count",
    "at_least": "{litres:.0f} l or more by the count, which began without a level",
}
_EMPTY_EFFECTS = {
    "stop": "Its gensets are stopped until it is filled",
    "doubt": "That may be wrong, so protection still runs its gensets. Look into the tank",
}
_ISLANDS = {
    "unknown": "it is not known whether the grid is there",
    "out": "the grid is out",
    "returning": "waiting for the grid to hold",
}
_PLANNER_PROBLEMS = {"soc_unknown": "the battery's SOC is unknown", "error": "{error}"}
_RISKS = {
    "auto": "The plan cannot reach its levels",
    "observe": "In observe mode gridhelm starts no genset. Left as it is, the plant misses its levels",
}
_STORAGE_PROBLEMS = {"fault": "it reports a fault", "soc_unknown": "its SOC is unknown"}
_UNREFINED = {"skipped": "the last attempt to plan failed", "failed": "{reason}"}

ALARMS: dict[AlarmKind, Entry] = {
    AlarmKind.BLACKOUT: Entry(CRITICAL, "Blackout: the bus is dead, and {cause}", cause=BLACKOUT_CAUSES),
    AlarmKind.LOAD_LOST: Entry(CRITICAL, "{kw:.1f} kW of load is not served"),
    AlarmKind.SHED: Entry(WARNING, "{subject} is switched off: {reason}"),
    AlarmKind.LOW_VOLTAGE: Entry(
        CRITICAL, "The battery's voltage is low, at {voltage_v:.1f} V, whatever its SOC reads"
    ),
    AlarmKind.INVERTER_OVERLOAD: Entry(CRITICAL, "The inverter reports an overload, and may trip. Reduce the load"),
    AlarmKind.INVERTER_OVERHEATED: Entry(CRITICAL, "The inverter is too hot, and may trip. Check its fans and vents"),
    AlarmKind.BATTERY_FAULT: Entry(CRITICAL, "The BMS reports a fault. See its display or log"),
    AlarmKind.SOC_UNKNOWN: Entry(WARNING, "The battery's SOC is unknown"),
    AlarmKind.SOC_LOW: Entry(WARNING, "The battery is below its band, at {soc:.0%}"),
    AlarmKind.SOC_DOUBTED: Entry(
        WARNING, "The battery's SOC reads too high. It is kept above {floor_soc:.0%} until the battery has been full"
    ),
    AlarmKind.FULL_CHARGE: Entry(
        WARNING, "The battery has had no full charge for {days:.0f} days. {problem}", problem=_FULL_CHARGE_PROBLEMS
    ),
    AlarmKind.LIMITS_UNKNOWN: Entry(
        WARNING, "The BMS's limits are unknown: {series}. If the device has no such readings, list them under ignore"
    ),
    AlarmKind.CELL_TEMPERATURE: Entry(WARNING, "The cells are outside their band: {cell_c:.1f} C"),
    AlarmKind.COLD_CELLS: Entry(WARNING, "The cells are too cold to be charged: {cell_c:.1f} C"),
    AlarmKind.STORAGE: Entry(WARNING, "{subject} is not used: {problem}", problem=_STORAGE_PROBLEMS),
    AlarmKind.GENSET: Entry(WARNING, "{subject} is {phase}: {reason}", phase=GENSET_PHASES),
    AlarmKind.DERATED: Entry(
        WARNING, "{subject} gives only {capacity_kw:.1f} kW of its {rated_kw:g} kW. Check its filters and its cooling"
    ),
    AlarmKind.REVERSE_POWER: Entry(CRITICAL, "{subject} is driven backwards, with {kw:.1f} kW of reverse power"),
    AlarmKind.CHANGEOVER: Entry(
        WARNING, "{subject} gives no power beside another genset. If they share a changeover switch, set changeover"
    ),
    AlarmKind.SERVICE_DUE: Entry(INFO, "{subject} is due for a service, after {hours:.0f} run hours of {every:g}"),
    AlarmKind.LONG_RUN: Entry(WARNING, "{subject} has run for {hours:.1f} hours, beyond its maximum run time"),
    AlarmKind.EXERCISE_OVERDUE: Entry(
        INFO, "{subject} has had no exercise for {days:.0f} days. It needs auto mode, fuel, and room for its power"
    ),
    AlarmKind.FUEL_UNKNOWN: Entry(INFO, "The fuel level in {subject} is unknown. Record what a dipstick shows"),
    AlarmKind.FUEL_LOW: Entry(WARNING, "Fuel is low: {subject} holds {source}", source=_FUEL),
    AlarmKind.FUEL_RESERVE: Entry(
        WARNING,
        "Fuel is down to the reserve: {subject} holds {source}. Only protection starts its gensets",
        source=_FUEL,
    ),
    AlarmKind.FUEL_EMPTY: Entry(
        CRITICAL, "Fuel has run out: {subject} holds {source}. {effect}", source=_FUEL, effect=_EMPTY_EFFECTS
    ),
    AlarmKind.GRID: Entry(WARNING, "The site runs as an island: {grid}", grid=_ISLANDS),
    AlarmKind.LINE: Entry(CRITICAL, "{subject} carries {kw:.1f} kW, above its limit of {max_kw:g} kW"),
    AlarmKind.BALANCE: Entry(WARNING, "The power balance does not close: {finding}", finding=_IMBALANCES),
    AlarmKind.IMPLAUSIBLE: Entry(WARNING, "{subject} is not used: {contradiction}", contradiction=_CONTRADICTIONS),
    AlarmKind.DEVICE: Entry(WARNING, "Device {subject}: {problem}"),
    AlarmKind.FROZEN: Entry(WARNING, "Device {subject}: {problem}"),
    AlarmKind.SKEW: Entry(INFO, "Device {subject}: {problem}"),
    AlarmKind.WRITE: Entry(WARNING, "Device {subject}: {problem}"),
    AlarmKind.PLANNER: Entry(WARNING, "No new plan: {problem}", problem=_PLANNER_PROBLEMS),
    AlarmKind.RISK_LEVEL: Entry(
        WARNING, "{mode}: {missed}", mode=_RISKS, missed="{limit} {probability:.2f} of {level:g}"
    ),
    AlarmKind.REFINEMENT: Entry(INFO, "The linear plan stands: {refinement}", refinement=_UNREFINED),
    AlarmKind.STORAGE_VALUES: Entry(INFO, "Storage values: not renewed: {error}"),
    AlarmKind.EXCHANGE: Entry(INFO, "Promised exchange: not renewed: {error}"),
    AlarmKind.EXCHANGE_TUBE: Entry(
        WARNING, "The exchange was {departure_kw:+.3g} kW from its promise, and the tube is {tube_kw:.3g} kW"
    ),
    AlarmKind.STORE: Entry(WARNING, "The store cannot be written: {error}"),
    AlarmKind.DISK: Entry(
        WARNING, "The data folder's disk has only {free_mb:.0f} MB left. {database}", database=_DISK_EFFECTS
    ),
    AlarmKind.UPKEEP: Entry(INFO, "Old rows cannot be rolled up or deleted: {error}"),
    AlarmKind.CLOCK: Entry(WARNING, "{doubt}. Check it: forecasts depend on the time of day", doubt=_CLOCK_DOUBTS),
    AlarmKind.WEBHOOK: Entry(WARNING, "Alarms do not reach the webhook at {host}: {problem}"),
    AlarmKind.WEATHER: Entry(INFO, "No new weather forecast from {provider}: {problem}", problem=_FEED_PROBLEMS),
    AlarmKind.CONTROL: Entry(CRITICAL, "The controller failed, and goes on without plan and overrides: {error}"),
    AlarmKind.LOOP: Entry(CRITICAL, "The {subject} loop failed and is restarted: {error}"),
}


def alarm_message(name: str, parameters: Parameters) -> str:
    """The English for the alarm called `name`, such as `device:bms`."""
    kind, _, subject = name.partition(":")
    return ALARMS[AlarmKind(kind)].fill({**parameters, "subject": subject})
