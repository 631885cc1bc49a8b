"""What a site's devices measure and take, and what follows from that for the plan and the operator."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

from optimizer.assets import Genset
from optimizer.system import System
from service.control.protection import bms_limits
from service.control.sequence import Panel
from service.control.wishes import runs_flat_out

LOADED = 0.05  # of a genset's rating: so much power proves that it runs
DISCHARGING_KW = 0.1  # less is a meter's noise

AnySystem = TypeVar("AnySystem", bound=System)


@dataclass(frozen=True)
class Equipment:
    measured: frozenset[str]
    levers: frozenset[str]
    missing_levers: frozenset[str]
    latency_s: float  # from a setpoint to the reading that shows its effect, at most
    bms_period_s: float  # between two samples of the SOC or a BMS limit, at most

    @classmethod
    def of(
        cls, system: System, measured: Iterable[str], levers: Iterable[str], latency_s: float, bms_period_s: float
    ) -> Self:
        possible = {system.storage.series("charge_limit_kw"), *(pv.series("limit_kw") for pv in system.renewables)}
        possible |= {supply.series("kw") for supply in system.supplies}
        possible |= {system.storage.series("kw")} if system.grid else set()
        possible |= {genset.series(quantity) for genset in system.genset for quantity in ("on", "kw")}
        possible |= {"cooling_kw", "cooling_c", *(load.series("on") for load in system.load)}
        offered = frozenset(possible.intersection(levers))
        return cls(frozenset(measured), offered, frozenset(possible - offered), latency_s, bms_period_s)

    @property
    def controls_cooling(self) -> bool:
        return not self.levers.isdisjoint(("cooling_kw", "cooling_c"))

    def unheard_limits(self, system: System, values: Mapping[str, float]) -> frozenset[str]:
        limits = (name for storage in system.storages for name in bms_limits(storage))
        return self.measured.intersection(limits).difference(values)

    def panel(self, genset: Genset, values: Mapping[str, float], asked_to_run: bool) -> Panel:
        """Where no device reports the engine's state, it is taken to do as it was asked."""
        running, auto, fault = (
            None if value is None else bool(value)
            for value in (values.get(genset.series(quantity)) for quantity in ("on", "auto", "fault"))
        )
        if running is None and values.get(genset.series("kw"), 0.0) > LOADED * genset.rated_kw:
            running = True
        elif genset.series("on") not in self.measured:
            running = asked_to_run
        return Panel(running, auto, fault)

    def is_unloaded(self, genset: Genset, values: Mapping[str, float], asked_kw: float, battery_kw: float) -> bool:
        """Whether the battery gives what this genset should. A derived power is no proof, nor is a tiny setpoint."""
        name, loaded_kw = genset.series("kw"), LOADED * genset.rated_kw
        if name not in self.measured or name not in values or asked_kw <= loaded_kw:
            return False
        return abs(values[name]) < min(loaded_kw, asked_kw / 2) and battery_kw > DISCHARGING_KW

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
        return ranges
