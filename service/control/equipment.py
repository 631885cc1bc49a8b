"""What a site's devices measure and take, and what follows from that for the plan and the operator."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeVar

from optimizer.system import System
from service.control.requests import runs_flat_out

AnySystem = TypeVar("AnySystem", bound=System)


@dataclass(frozen=True)
class Equipment:
    measured: frozenset[str]
    levers: frozenset[str]
    missing_levers: frozenset[str]
    latency_s: float  # from a setpoint to the reading that shows its effect, at most
    patience_s: float  # the least for which an engine is waited. It is longer than the latency only on a fast clock
    bms_period_s: float  # between two samples of the SOC or a BMS limit, at most
    meter_period_s: float  # the same for a power
    # The PV that is read by the battery's own device. It may be DC-coupled, and go on charging while the bus is dead.
    hybrid_pv: frozenset[str]

    @classmethod
    def of(
        cls,
        system: System,
        measured: Iterable[str],
        levers: Iterable[str],
        *,
        latency_s: float,
        bms_period_s: float,
        meter_period_s: float = 1.0,
        patience_s: float = 0.0,
        hybrid_pv: Iterable[str] = (),
    ) -> Self:
        possible = {system.storage.series("charge_limit_kw"), *(pv.series("limit_kw") for pv in system.renewables)}
        possible |= {supply.series("kw") for supply in system.supplies}
        possible |= {system.storage.series("kw")} if system.grid else set()
        possible |= {genset.series(quantity) for genset in system.genset for quantity in ("on", "kw")}
        possible |= {"cooling_kw", "cooling_c", *(load.series("on") for load in system.load)}
        possible |= {"heating_kw"} if system.has_heater else set()
        offered = frozenset(possible.intersection(levers))
        timing = latency_s, max(patience_s, latency_s), bms_period_s, meter_period_s
        return cls(frozenset(measured), offered, frozenset(possible - offered), *timing, frozenset(hybrid_pv))

    @property
    def controls_cooling(self) -> bool:
        return not self.levers.isdisjoint(("cooling_kw", "cooling_c"))

    def over_two_samples(self, delay_s: float) -> float:
        """A delay that one sample of the slowest meter cannot outlast. No delay stays none."""
        return max(delay_s, self.meter_period_s + 1) if delay_s else 0.0

    def as_planned(self, system: AnySystem) -> AnySystem:
        """The site for the planner. A genset that nothing holds back gives at least what the battery takes."""
        gensets = [
            genset.model_copy(
                update={"min_load": max(min(system.storage.charge_max_kw / genset.rated_kw, 1.0), genset.min_load)}
            )
            if runs_flat_out(system, genset, self.missing_levers)
            else genset
            for genset in system.genset
        ]
        return system.model_copy(update={"genset": gensets})

    def override_ranges(self, system: System) -> dict[str, tuple[float, float]]:
        """What an operator may override, and between which values."""
        battery, levers = system.storage, self.levers
        ranges = {battery.series("kw"): (-battery.charge_max_kw, battery.discharge_max_kw)}
        if battery.series("charge_limit_kw") in levers:
            ranges[battery.series("charge_limit_kw")] = (0.0, battery.charge_max_kw)
        ranges |= {g.series("kw"): (0.0, g.rated_kw) for g in system.genset if g.series("on") in levers}
        limits = {source.series("limit_kw"): (0.0, source.rated_kw) for source in system.renewables}
        limits |= {one.series("kw"): (0.0 - one.take_max_kw, one.give_max_kw) for one in system.dispatchables}
        ranges |= {name: ends for name, ends in limits.items() if name in levers}
        if system.grid and not levers.isdisjoint(("grid_kw", battery.series("kw"))):
            ranges["grid_kw"] = (0.0 - system.grid.export_max_kw, system.grid.import_max_kw)
        if battery.thermal and self.controls_cooling:
            ranges["cooling_kw"] = (0.0, battery.thermal.cooling_max_kw)
        if battery.thermal and "heating_kw" in levers:
            ranges["heating_kw"] = (0.0, battery.thermal.heating_max_kw)
        return ranges | {load.series("on"): (0.0, 1.0) for load in system.load if load.series("on") in levers}
