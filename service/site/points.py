"""What a device's readings mean to the site: which of them count, and how several devices' make one series."""

from typing import Literal

from drivers.device import adds_up
from drivers.profile import Point

Rule = Literal["sum", "mean", "highest", "lowest"]

WHOLE = 0.999999
# The quantities that control, planning or the history rest on. Any other is only shown.
USED = frozenset(
    {"kw", "shed_kw", "available_kw", "soc", "cell_c", "enclosure_c", "charge_max_kw", "discharge_max_kw"}
    | {"on", "auto", "fault", "cooling_kw", "ambient_c", "irradiance_w_m2"}
)


def is_used(point: Point) -> bool:
    return point.quantity in USED and (point.asset, point.quantity) != ("battery", "fault")


def rule_for(point: Point) -> Rule:
    """How the parts of an asset make the whole."""
    if adds_up(point):
        return "sum"
    if point.quantity == "auto":
        return "lowest"
    return "highest" if point.quantity in ("on", "fault", "cell_c", "enclosure_c") else "mean"
