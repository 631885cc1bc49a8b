"""What stands beside the grid-forming battery and can both give and take: the grid and the dispatchables."""

from optimizer.assets import Asset, Battery, Grid, Storage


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


class Dispatchable(_Supply):
    """It follows its setpoint as far as its limits allow. A kind that has a state of its own is a subclass."""

    def __init__(self, spec: Asset) -> None:
        self.spec = spec

    def limits_kw(self, seconds: float) -> tuple[float, float]:
        """The most that it can take, and the most that it can give, for so long."""
        return self.spec.take_max_kw, self.spec.give_max_kw

    def within_limits(self, power_kw: float, seconds: float) -> float:
        take_kw, give_kw = self.limits_kw(seconds)
        return min(max(power_kw, -take_kw), give_kw)

    def follow(self, setpoint_kw: float, seconds: float) -> None:
        self.power_kw = self.within_limits(setpoint_kw, seconds)

    def back_off(self, lacking_kw: float) -> float:
        """As the frequency moves, it stops making things worse. Returns what is still lacking."""
        return self._move(lacking_kw, min(self.power_kw, 0.0), max(self.power_kw, 0.0))

    def step(self, seconds: float) -> dict[str, float]:
        """Run at its power for so long. Returns what its own sensors then show, beside its states."""
        return {self.spec.series("kw"): self.power_kw}

    def states(self) -> dict[str, float]:
        """What carries over from one step to the next."""
        return {}


class Reservoir(Dispatchable):
    """A storage, which also keeps within `soc_range`."""

    spec: Storage

    def __init__(self, spec: Storage, soc_range: tuple[float, float]) -> None:
        super().__init__(spec.scaled(spec.simulated_capacity) if isinstance(spec, Battery) else spec)
        self._soc_range = soc_range
        self.soc = spec.initial_soc

    def limits_kw(self, seconds: float) -> tuple[float, float]:
        spec, (empty, full) = self.spec, self._soc_range
        kw_per_soc = spec.full_kwh * 3600 / seconds
        return (
            min(max(full - self.soc, 0.0) * kw_per_soc / spec.charge_efficiency, spec.charge_max_kw),
            min(max(self.soc - empty, 0.0) * kw_per_soc * spec.discharge_efficiency, spec.discharge_max_kw),
        )

    def step(self, seconds: float) -> dict[str, float]:
        spec, (take_kw, give_kw) = self.spec, self.limits_kw(seconds)
        out_kw = self.power_kw * (spec.charge_efficiency if self.power_kw < 0 else 1 / spec.discharge_efficiency)
        self.soc = min(max(self.soc - out_kw * seconds / 3600 / spec.full_kwh, 0.0), 1.0)
        return super().step(seconds) | {spec.series("charge_max_kw"): take_kw, spec.series("discharge_max_kw"): give_kw}

    def states(self) -> dict[str, float]:
        return {self.spec.series("soc"): self.soc}
