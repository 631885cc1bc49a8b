"""The words for each cause of a setpoint, and for why a genset is in its phase."""

from optimizer.assets import Genset
from service.control.causes import Cause
from service.control.sequence import FAILURES, Sequence
from service.control.signals import Setpoint

# `{about}` is the line or the genset that a setpoint names.
REASONS = {
    Cause.RATING: "its rating",
    Cause.BMS_LIMIT: "BMS limit",
    Cause.IMPORT_LIMIT: "the import limit",
    Cause.EXPORT_LIMIT: "the export limit",
    Cause.NO_LEVER: "no device takes its setpoint",
    Cause.AS_INSTALLED: "left at the installer's value",
    Cause.GRID_OUT: "island: the grid is out",
    Cause.GRID_RETURNING: "island: waiting for the grid to hold",
    Cause.GRID_UNKNOWN: "island: it is not known whether the grid is there",
    Cause.BLACKOUT: "protection: the bus is dead",
    Cause.BLACK_START: "protection: after a blackout, the feeders return one by one",
    Cause.PILOT_LOAD: "protection: the cooling is on, so that its power shows when the bus is back",
    Cause.BATTERY_LOW: "protection: the battery is low",
    Cause.BATTERY_FULL: "protection: the battery is full",
    Cause.LOW_VOLTAGE: "protection: the battery's voltage is low",
    Cause.CELL_LIMIT: "protection: the cells' current or voltage limit",
    Cause.CELLS_HOT: "protection: the cells are hot",
    Cause.CELLS_COLD: "protection: the cells are cold",
    Cause.SOC_UNKNOWN: "protection: the SOC is unknown",
    Cause.LIMIT_UNKNOWN: "protection: a BMS limit is unknown",
    Cause.DEMAND_UNKNOWN: "protection: the demand is unknown",
    Cause.INVERTER_OVERLOAD: "protection: the inverter is overloaded",
    Cause.INVERTER_OVERHEATED: "protection: the inverter is too hot",
    Cause.SPINNING_RESERVE: "protection: the battery alone cannot be sure to carry the load",
    Cause.GENSET_MINIMUM_LOAD: "protection: a running genset needs its minimum load",
    Cause.REVERSE_POWER: "protection: sun or wind would drive it backwards",
    Cause.LINE_LIMIT: "protection: {about} is at its limit",
    Cause.TANK_LOW: "protection: the tank is low",
    Cause.TANK_FULL: "protection: the tank is full",
    Cause.STORAGE_FAULT: "protection: it reports a fault",
    Cause.FUEL_EMPTY: "protection: the engine would draw air",
    Cause.OVERLOAD: "protection: the sources cannot carry the load",
    Cause.BATTERY_EMPTY: "protection: the battery is empty, and the other sources cannot carry the load",
    Cause.FEEDER_PRIORITY: "protection: making room for {about}",
    Cause.FEEDER_WAITING: "protection: a feeder is waiting for power",
    Cause.OVERRIDE: "operator override",
    Cause.BATTERY_OVERRIDE: "holding the battery at the operator's setpoint",
    Cause.FULL_CHARGE: "giving the battery its full charge",
    Cause.PLAN: "plan",
    Cause.SOC_RESERVE: "plan: holding the battery's reserve",
    Cause.SOC_CEILING: "plan: a fuller battery would cost more than it saves",
    Cause.TEMPERATURE_GUARD: "plan: keeping the cells away from the ends of their band",
    Cause.NEGATIVE_PRICE: "plan: the price is negative",
    Cause.NO_SURPLUS: "plan, held back: the surplus is not there",
    Cause.NOT_NEEDED: "plan, held back: the battery does not need it",
    Cause.EXCHANGE: "the promised exchange",
    Cause.EXCHANGE_SOC_MIN: "the promised exchange, held back: the battery is down to grid.exchange.soc_min",
    Cause.EXCHANGE_NO_FEEDBACK: "the promised exchange, without feedback: the demand is unknown",
    Cause.FALLBACK: "fallback rule",
    Cause.REMAINDER: "taking what is left",
    Cause.NO_CURTAILMENT: "no curtailment",
    Cause.FEEDER_CARRIED: "the sources can carry it",
    Cause.FOUND_SO: "found so",
    Cause.MINIMUM_RUN: "minimum run time",
    Cause.MINIMUM_REST: "minimum rest time",
    Cause.NO_ROOM: "no room for its minimum load",
    Cause.CHANGEOVER: "{about} has the changeover switch",
    Cause.WARM_UP: "warming up",
    Cause.WARM_UP_SKIPPED: "warm-up skipped, as the battery cannot carry the load",
    Cause.COOL_DOWN: "cooling down",
    Cause.LOADING_GENSET: "loading {about}",
    Cause.EXERCISE: "exercise run",
    Cause.MAXIMUM_RUN: "resting after its maximum run time",
    Cause.CHARGING_FOR_REST: "charging the battery, so that the engine can rest",
    Cause.FUEL_RESERVE: "the fuel that is left is kept for protection",
    Cause.START_FAILED: "it did not start",
    Cause.STALLED: "it stopped by itself",
    Cause.NO_POWER: "it ran without giving power; check its breaker",
    Cause.PANEL_FAULT: "its panel reports a shutdown",
    Cause.PANEL_SILENT: "its panel does not say whether it runs",
    Cause.PANEL_RESET: "its panel fell silent during a start",
    Cause.NOT_IN_AUTO: "gridhelm leaves it alone",
    Cause.STOP_FAILED: "it has not stopped",
    Cause.STARTED_ELSEWHERE: "something else has started it",
    Cause.LOCKED_OUT: "{about}",  # the reason that was stored before a restart
    Cause.LAST_RESORT: "it is the last source, and is tried again",
    Cause.LEFT_AUTO: "safe state: gridhelm has left auto",
    Cause.SHUTDOWN: "safe state: gridhelm is stopping",
}


def reason(setpoint: Setpoint) -> str:
    """The setpoint's cause in English."""
    return REASONS[setpoint.cause].format(about=setpoint.about)


def phase_reason(genset: Genset, sequence: Sequence) -> str:
    """Why the genset is in its phase, with the time-out that ran out and the count of failed attempts."""
    words = REASONS[sequence.cause].format(about=sequence.about)
    timeouts_s = {Cause.START_FAILED: genset.start_timeout_s, Cause.STOP_FAILED: genset.stop_timeout_s}
    if sequence.cause in timeouts_s:
        words += f" within {timeouts_s[sequence.cause]:g} s"
    if sequence.cause in FAILURES and sequence.failures:
        words += f" (attempt {sequence.failures} of {max(genset.start_attempts, sequence.failures)})"
    return words
