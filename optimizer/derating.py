"""The plant as it has proved to be, where that is less than the site file says."""

from collections.abc import Collection
from typing import TypeVar

from optimizer.assets import Battery, Genset
from optimizer.plan import State
from optimizer.system import System

LEAST_BAND = 0.1  # of the SOC, which a raised floor leaves below soc_max

AnySystem = TypeVar("AnySystem", bound=System)


def derated(system: AnySystem, state: State) -> AnySystem:
    """The system with what the state estimate has learnt in place of its ratings; the same one if nothing is.

    `<genset>_capacity_kw` is the most that a genset gives. Gensets with the same number in `<genset>_changeover`
    exclude each other. `<battery>_floor_soc` raises the first battery's `soc_min`.
    `<pv>_dc_coupled` fills in a `coupling`.
    """
    system = with_dc_pv(system, [pv.name for pv in system.pv if state.get(pv.series("dc_coupled"))])
    gensets = [_genset(genset, state) for genset in system.genset]
    batteries = [_battery(system.storage, state), *system.battery[1:]]
    if all(new is old for new, old in zip((*gensets, *batteries), (*system.genset, *system.battery), strict=True)):
        return system
    return system.model_copy(update={"genset": gensets, "battery": batteries})


def with_dc_pv(system: AnySystem, names: Collection[str]) -> AnySystem:
    """The system with these arrays DC-coupled, as their devices show. An array whose `coupling` is set keeps it.

    A promised exchange is designed for AC-coupled PV alone, so such a site stays as it is.
    """
    shown = [pv for pv in system.pv if pv.name in names and not pv.coupling and pv.bus == system.storage.bus]
    arrays = [pv.model_copy(update={"coupling": "dc"}) if pv in shown else pv for pv in system.pv]
    return system.model_copy(update={"pv": arrays}) if shown and not system.exchange else system


def _genset(genset: Genset, state: State) -> Genset:
    changes: dict[str, object] = {}
    if 0 < (capacity_kw := state.get(genset.series("capacity_kw"), genset.rated_kw)) < genset.rated_kw:
        changes |= {"rated_kw": capacity_kw, "min_load": min(genset.min_kw / capacity_kw, 1.0)}
    if (switch := state.get(genset.series("changeover"))) is not None:
        changes["changeover"] = f"#{switch:g}"  # no name in a site file looks so
    return genset.model_copy(update=changes) if changes else genset


def _battery(battery: Battery, state: State) -> Battery:
    floor = min(state.get(battery.series("floor_soc"), 0.0), battery.soc_max - LEAST_BAND)
    if floor <= battery.soc_min:
        return battery
    changes = {"soc_min": floor}
    if battery.final_soc_max is not None and battery.final_soc_max < floor + LEAST_BAND:
        changes["final_soc_max"] = floor + LEAST_BAND
    return battery.model_copy(update=changes)
