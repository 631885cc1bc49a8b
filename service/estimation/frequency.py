"""Under-frequency, which is how an overloaded genset shows while its meter reads no more than it can give."""

from service.estimation.observation import Observation

LIVE_HZ = 20.0
NOMINAL_HZ = (50.0, 60.0)
UNDER_FREQUENCY = 0.97  # a governor holds more at full load


class FrequencyEstimator:
    def __init__(self) -> None:
        self._nominal_hz: float | None = None  # the one that the bus was last seen near

    def sag(self, seen: Observation) -> float:
        """As a share of the nominal frequency; 0 unless gensets form the bus, and the frequency is too low."""
        system = seen.system
        for asset in (system.storage, *system.load):
            if (frequency_hz := seen.measured(asset, "frequency_hz") or 0.0) > LIVE_HZ:
                break
        else:
            return 0.0
        for nominal_hz in NOMINAL_HZ:
            if abs(frequency_hz - nominal_hz) < 1:
                self._nominal_hz = nominal_hz
        if not self._nominal_hz or frequency_hz >= UNDER_FREQUENCY * self._nominal_hz:
            return 0.0
        on_gensets = not seen.on_grid and any(seen.values.get(genset.series("on")) for genset in system.genset)
        return 1 - frequency_hz / self._nominal_hz if on_gensets else 0.0
