"""What shares the battery's DC bus with its inverter: solar chargers, and loads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from optimizer.assets import Load, Pv
from simulator.plant import cut


@dataclass(slots=True)
class DcBus:
    """The bus at one moment. All powers are on the DC side."""

    sun_kw: dict[str, float]  # by array: what it could give within its own limit
    loads_kw: dict[str, float]  # by the series of the load that each is a part of
    surplus_kw: float = field(init=False)  # what the arrays could give beyond the DC loads

    def __post_init__(self) -> None:
        self.surplus_kw = sum(self.sun_kw.values()) - sum(self.loads_kw.values())

    @classmethod
    def of(
        cls,
        arrays: Sequence[Pv],
        loads: Sequence[Load],
        conditions: Mapping[str, float],
        setpoints: Mapping[str, float],
    ) -> "DcBus":
        sun_kw = {
            pv.name: min(conditions[pv.series("kw")], pv.rated_kw, setpoints[pv.series("limit_kw")]) for pv in arrays
        }
        return cls(sun_kw, {load.series("kw"): kw for load in loads if (kw := dc_part_kw(load, conditions))})

    def settle(self, inverter_kw: float, take_kw: float) -> float:
        """Hold the arrays back until the battery takes `take_kw` at most, while the inverter draws `inverter_kw`.

        Returns the battery's power, which is positive when it discharges.
        """
        if (excess_kw := self.surplus_kw - inverter_kw - take_kw) > 0:
            self.sun_kw, _ = cut(self.sun_kw, excess_kw)
            self.__post_init__()
        return inverter_kw - self.surplus_kw


def dc_part_kw(load: Load, conditions: Mapping[str, float]) -> float:
    """The part of a load's demand that is on the DC bus."""
    return min(conditions.get(load.series("dc_kw"), 0.0), conditions[load.series("kw")])
