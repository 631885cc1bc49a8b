"""What a device's readings mean to the site: which of them count, and how several devices' make one series."""

from typing import Literal

from drivers.device import adds_up
from drivers.points import Lever, Sensor

Rule = Literal["sum", "mean", "highest", "lowest"]

WHOLE = 0.999999
# The quantities that control, planning or the history rest on. A device that lacks any other is still healthy.
USED = frozenset(
    {"kw", "shed_kw", "available_kw", "soc", "cell_c", "enclosure_c", "charge_max_kw", "discharge_max_kw"}
    | {"on", "auto", "fault", "cooling_kw", "heating_kw", "ambient_c", "irradiance_w_m2"}
    | {"ac_voltage_v", "overload", "overheated"}
)
# The hottest part, the strictest limit, any part that is live, and states that a profile may give as plain numbers.
HIGHEST = frozenset({"cell_c", "enclosure_c", "min_voltage_v", "ac_voltage_v", "on", "fault", "overload", "overheated"})


def is_used(sensor: Sensor) -> bool:
    """Whether a device that gives no value for this reading needs attention."""
    return sensor.quantity in USED and not sensor.optional and (sensor.asset, sensor.quantity) != ("battery", "fault")


def rule_for(sensor: Sensor) -> Rule:
    """How the parts of an asset make the whole."""
    if adds_up(sensor):
        return "sum"
    if sensor.quantity == "auto":
        return "lowest"
    return "highest" if sensor.is_flag or sensor.quantity in HIGHEST else "mean"


def is_stored_limit(lever: Lever) -> bool:
    """Whether a setpoint is a limit in flash, or one that only loads a genset and does not lapse."""
    loads_genset = lever.quantity == "ac_charge_limit_kw" or (lever.asset, lever.quantity) == ("genset", "limit_kw")
    return lever.quantity.endswith("limit_kw") and (lever.flash or (loads_genset and not lever.expires_s))
