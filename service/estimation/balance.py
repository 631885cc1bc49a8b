"""The power balance: renewables, gensets, storages and the grid give what the loads and auxiliaries take."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from optimizer.assets import Asset, Genset
from optimizer.system import System
from service.control.dc_bus import dc_pv_kw

RAISE_AFTER_S, CLEAR_AFTER_S = 60.0, 300.0
# Losses, auxiliaries and meters read at different instants: shares of the battery's rating and of the power flowing.
NOISE, LOSSES = 0.03, 0.1


def signs(system: System) -> dict[str, int]:
    """Each power's sign in the balance, but for the cooling's and the heater's, which are often not measured."""
    sources = (*system.generators, system.storage, *system.supplies)
    return {source.series("kw"): 1 for source in sources} | {load.series("kw"): -1 for load in system.load}


def _noise_kw(system: System) -> float:
    return NOISE * system.storage.discharge_max_kw


def two_way(system: System) -> list[str]:
    """The powers that may be negative."""
    return [source.series("kw") for source in (system.storage, *system.supplies)]


def _is_possible(system: System, name: str, power_kw: float, values: Mapping[str, float]) -> bool:
    if power_kw >= -_noise_kw(system) or name in two_way(system):
        return True
    genset = next((genset for genset in system.genset if genset.series("kw") == name), None)
    return genset is not None and _is_driven(system, genset, power_kw, values)


def _is_driven(system: System, genset: Genset, power_kw: float, values: Mapping[str, float]) -> bool:
    """Whether a genset's negative power is real: AC sun or wind can supply it, and a turned meter fits no better."""
    sun_kw = sum(values.get(source.series("kw"), 0.0) for source in system.renewables) - dc_pv_kw(system, values)
    if sun_kw < -power_kw:
        return False
    powers = _powers(system, values) | {genset.series("kw"): power_kw}
    residual_kw = _residual_kw(system, powers, values)
    return None in powers.values() or abs(residual_kw) <= abs(residual_kw - 2 * power_kw)


def _powers(system: System, values: Mapping[str, float]) -> dict[str, float | None]:
    powers = {name: values.get(name) for name in signs(system)}
    for source in (*system.genset, *filter(None, [system.grid])):
        if powers[source.series("kw")] is None and values.get(source.series("on")) == 0:
            powers[source.series("kw")] = 0.0
    return powers


def _residual_kw(system: System, powers: Mapping[str, float | None], values: Mapping[str, float]) -> float:
    auxiliaries_kw = values.get("cooling_kw", 0.0) + (values.get("heating_kw", 0.0) if system.has_heater else 0.0)
    return sum(sign * (powers[name] or 0.0) for name, sign in signs(system).items()) - auxiliaries_kw


def trusted(system: System, values: Mapping[str, float]) -> dict[str, float]:
    """Without the readings that cannot be true, whatever their profiles allow."""
    kept = {name: value for name, value in values.items() if math.isfinite(value)}
    for name in signs(system):
        if not _is_possible(system, name, kept.get(name, 0.0), kept):
            del kept[name]
    for storage in system.storages:
        if not 0 <= kept.get(storage.series("soc"), 0.0) <= 1:
            del kept[storage.series("soc")]
    return kept


def derivable(system: System, measured: Collection[str]) -> list[str]:
    """The powers that no device measures, if the balance can give them at least while the gensets rest."""
    unmeasured = [name for name in signs(system) if name not in measured]
    return unmeasured if len(set(unmeasured) - {genset.series("kw") for genset in system.genset}) <= 1 else []


def derive(system: System, values: Mapping[str, float]) -> dict[str, float]:
    """The powers that are not among `values` but follow from them: a stopped genset's, and any one other."""
    powers = _powers(system, values)
    unknown = [name for name, power_kw in powers.items() if power_kw is None]
    if len(unknown) == 1:
        name = unknown[0]
        power_kw = 0.0 - signs(system)[name] * _residual_kw(system, powers, values)
        if _is_possible(system, name, power_kw, values):
            is_noise = name not in two_way(system) and power_kw >= -_noise_kw(system)
            powers[name] = max(power_kw, 0.0) if is_noise else power_kw
    return {name: power_kw for name, power_kw in powers.items() if power_kw is not None and name not in values}


@dataclass(frozen=True)
class Imbalance:
    missing_kw: float  # what is given, less what is taken
    suspect: str | None  # the one power that can be to blame
    wrong_sign: bool = True  # its other sign would close the balance. Otherwise it reads 0, or sun at night


@dataclass(frozen=True)
class BalanceCheck:
    """An imbalance counts once it has lasted, and until the balance has closed for longer."""

    found: Imbalance | None = None
    changing_since_s: float | None = None

    def advance(
        self, system: System, values: Mapping[str, float], now_s: float, latency_s: float, *, night: bool = False
    ) -> "BalanceCheck":
        """Within `latency_s`, some meters may show a change that others do not yet."""
        imbalance = _imbalance(system, values)
        if imbalance and not imbalance.suspect and not (self.found and self.found.suspect and self.found.wrong_sign):
            imbalance = Imbalance(imbalance.missing_kw, _misread(system, values, imbalance, night), wrong_sign=False)
        if self.found and self.found.suspect and not self.found.wrong_sign:  # it is suspect only for as long as it fits
            return BalanceCheck(imbalance)
        if self.found and imbalance:
            return BalanceCheck(imbalance if imbalance.suspect else replace(imbalance, suspect=self.found.suspect))
        # A power near zero has no sign to get wrong, so it cannot clear itself of suspicion.
        idle = self.found and self.found.suspect and abs(values.get(self.found.suspect, 0.0)) < 2 * _noise_kw(system)
        if idle or not (self.found or imbalance):
            return BalanceCheck(self.found)
        since_s = now_s if self.changing_since_s is None else self.changing_since_s
        if now_s - since_s >= max(RAISE_AFTER_S if imbalance else CLEAR_AFTER_S, latency_s):
            return BalanceCheck(imbalance)
        return BalanceCheck(self.found, since_s)


def closes(system: System, values: Mapping[str, float]) -> bool:
    """Whether the powers add up just now, within what losses and meters explain."""
    return _imbalance(system, values) is None


def _imbalance(system: System, values: Mapping[str, float]) -> Imbalance | None:
    powers = _powers(system, values)
    known = {name: power_kw for name, power_kw in powers.items() if power_kw is not None}
    unknown = [name for name in powers if name not in known]
    residual_kw = _residual_kw(system, powers, values)
    if backwards := [name for name, power_kw in known.items() if not _is_possible(system, name, power_kw, values)]:
        return Imbalance(residual_kw, backwards[0])

    thermal = system.storage.thermal
    slack_kw = _noise_kw(system) + LOSSES * sum(map(abs, known.values())) / 2
    slack_kw += thermal.cooling_max_kw if thermal and "cooling_kw" not in values else 0.0
    slack_kw += thermal.heating_max_kw if thermal and "heating_kw" not in values else 0.0

    def fits(residual_kw: float) -> bool:
        """An unknown power takes up whatever it can with a possible sign."""
        sign = signs(system)
        return abs(residual_kw) <= slack_kw or any(
            _is_possible(system, n, -sign[n] * residual_kw, values) for n in unknown
        )

    if fits(residual_kw):
        return None
    # Any other with the wrong sign would be negative. Where turning either of two would do, neither is blamed.
    suspects = [name for name in two_way(system) if name in known and fits(residual_kw - 2 * known[name])]
    return Imbalance(residual_kw, suspects[0] if len(suspects) == 1 else None)


def _misread(system: System, values: Mapping[str, float], imbalance: Imbalance, night: bool) -> str | None:
    """The power that explains an imbalance by reading sun at night, or exactly 0. None unless there is just one."""
    if imbalance.missing_kw > 0:
        for name in (pv.series("kw") for pv in system.pv if night):
            if values.get(name) and closes(system, {**values, name: 0.0}):
                return name
        candidates: list[Asset] = [load for load in system.load if values.get(load.series("on")) != 0]
    else:
        running = (genset for genset in system.genset if values.get(genset.series("on")) != 0)
        candidates = [system.storage, *running, *system.supplies, *system.wind, *(() if night else system.pv)]
    zeros = [one.series("kw") for one in candidates if values.get(one.series("kw")) == 0]
    return zeros[0] if len(zeros) == 1 else None
