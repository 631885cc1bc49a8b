"""What stands beside the grid-forming battery and can both give and take: the grid, and further storages."""

from optimizer.assets import Battery, Grid, Storage


class _Supply:
    """Its power is positive into the bus."""

    power_kw = 0.0

    def _move(self, by_kw: float, low_kw: float, high_kw: float) -> float:
        """Returns what is left of `by_kw` at the end of the range."""
        wanted_kw = self.power_kw + by_kw
        self.power_kw = min(max(wanted_kw, low_kw), high_kw)
        return wanted_kw - self.power_kw


class Mains(_Supply):
    def __init__(self, spec: Grid) -> None:
        self.spec, self.on = spec, True

    def hold(self, on: bool, target_kw: float) -> None:
        self.on, self.power_kw = on, 0.0
        self.cover(target_kw)

    def cover(self, lacking_kw: float) -> float:
        """Import so much more, or less if it is negative. Returns what is still lacking."""
        return self._move(lacking_kw, -self.spec.export_max_kw, self.spec.import_max_kw) if self.on else lacking_kw


class Reservoir(_Supply):
    """A storage that follows its setpoint as far as its ratings and `soc_range` allow."""

    def __init__(self, spec: Storage, soc_range: tuple[float, float]) -> None:
        self.spec = spec.scaled(spec.simulated_capacity) if isinstance(spec, Battery) else spec
        self._soc_range = soc_range
        self.soc = spec.initial_soc
        self.take_kw = self.give_kw = 0.0  # at most, in the last step

    def follow(self, setpoint_kw: float, seconds: float) -> None:
        spec, (empty, full) = self.spec, self._soc_range
        kw_per_soc = spec.full_kwh * 3600 / seconds
        self.take_kw = min(max(full - self.soc, 0.0) * kw_per_soc / spec.charge_efficiency, spec.charge_max_kw)
        self.give_kw = min(max(self.soc - empty, 0.0) * kw_per_soc * spec.discharge_efficiency, spec.discharge_max_kw)
        self.power_kw = min(max(setpoint_kw, -self.take_kw), self.give_kw)

    def back_off(self, lacking_kw: float) -> float:
        """As the frequency moves, it stops making things worse. Returns what is still lacking."""
        return self._move(lacking_kw, min(self.power_kw, 0.0), max(self.power_kw, 0.0))

    def step(self, seconds: float) -> None:
        spec = self.spec
        out_kw = self.power_kw * (spec.charge_efficiency if self.power_kw < 0 else 1 / spec.discharge_efficiency)
        self.soc = min(max(self.soc - out_kw * seconds / 3600 / spec.full_kwh, 0.0), 1.0)
