"""One device as a part of the plant: what it shows, and what it has been told. The bus does not matter here."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import datetime

from drivers.device import Device, adds_up, sibling
from drivers.points import RATING, Sensor

# For what a real device reports and the plant does not model. Anything else reads 0.
USUAL = {
    "auto": 1.0,
    "soh": 1.0,
    "phases": 3.0,
    "fuel_level": 0.8,
    "starter_v": 25.6,
    "coolant_c": 60.0,
    "cell_c": 25.0,
    "cooling_c": 25.0,
    "sensor_cell_c": 30.0,
}
FIRST_COUNT_KWH = 1000.0

StandIn = Callable[[Mapping[str, float], datetime], float]  # a made-up reading, from the true ones and the time


def _usual(device: Device, lever: str) -> float:
    quantity = device.setpoints[lever].quantity
    return device.ratings.get(lever, 0.0) if quantity.endswith("limit_kw") else USUAL.get(quantity, 0.0)


class Equipment:
    """`shown`, `positions` and `take` are in the registers' terms, that is, without a point's `times`."""

    def __init__(
        self, device: Device, factory: Mapping[str, float], monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        """Levers lapse by `monotonic`. Behind sockets that is real time, since they do not speed up."""
        self.device, self._monotonic = device, monotonic
        self.shown: dict[str, float | None] = {}  # None where the sensor is silent
        self.codes: Mapping[int, int] = {}  # by register, the state codes that the plant gives as its maker would
        self._factory = {
            name: factory.get(name, _usual(device, name)) * (device.share(name) if adds_up(lever) else 1.0)
            for name, lever in device.setpoints.items()
        }
        self._values: dict[str, float] = {}
        self._told: dict[str, tuple[float, float]] = {}
        sensors = [(name, one, device.share(name) if adds_up(one) else 1.0) for name, one in device.readings.items()]
        self._measured = [
            (name, self._stand_in(name, one), share) for name, one, share in sensors if one.quantity != "energy_kwh"
        ]
        self._counters = [
            (name, sibling(name, one, "kw"), share) for name, one, share in sensors if one.quantity == "energy_kwh"
        ]
        self._dependent = [  # each with the series that it is multiplied by, and those that are added to it
            (name, one.times and sibling(name, one, one.times), [sibling(name, one, part) for part in one.adds])
            for name, one, _ in sensors
            if one.times or one.adds
        ]
        self._seen_at: datetime | None = None

    def observe(self, readings: Mapping[str, float], silent: Collection[str], now: datetime) -> None:
        values = self._values
        for name, stand_in, share in self._measured:
            values[name] = share * (readings[name] if name in readings else stand_in(readings, now))
        for name, power, share in self._counters:
            hours = (now - (self._seen_at or now)).total_seconds() / 3600
            values[name] = values.get(name, FIRST_COUNT_KWH) + max(readings.get(power, 0.0), 0.0) * share * hours
        self._seen_at = now
        self.shown |= values
        for name, factor, parts in self._dependent:
            own = values[name] - sum(values.get(part, 0.0) for part in parts) if parts else values[name]
            self.shown[name] = own / (values[factor] or math.inf) if factor else own
        for name in silent:
            if name in values:
                self.shown[name] = None

    def positions(self) -> dict[str, float]:
        """The levers as they come from the factory."""
        return {name: value / self._factor(name) for name, value in self._factory.items()}

    def take(self, name: str, value: float | None) -> None:
        """A client has set a lever, or with None has released it."""
        if value is None:
            self._told.pop(name, None)
        else:
            self._told[name] = value if self.device.setpoints[name].is_two_way else max(value, 0.0), self._monotonic()

    def demands(self) -> dict[str, float]:
        """This device's part of each setpoint."""
        demands = dict(self._factory)
        for name, (value, told_s) in self._told.items():
            if self._monotonic() - told_s < (self.device.setpoints[name].expires_s or math.inf):
                demands[name] = value * self._factor(name)
        return demands

    def _factor(self, name: str) -> float:
        lever = self.device.setpoints[name]
        if lever.times is None:
            return 1.0
        rating = self.device.ratings.get(name, 1.0) * self.device.share(name)
        return self._values.get(sibling(name, lever, lever.times)) or rating

    def _stand_in(self, name: str, sensor: Sensor) -> StandIn:
        """For whenever the plant does not model this reading."""
        soc, on = sibling(name, sensor, "soc"), sibling(name, sensor, "on")
        match sensor.asset, sensor.quantity:
            case "battery", "voltage_v":
                nominal_v = 512.0 if (sensor.max or 0) > 1000 else 51.2
                return lambda readings, now: nominal_v * (0.96 + 0.08 * readings.get(soc, 0.5))
            case "grid", "voltage_v":
                return lambda readings, now: 230.0 * _ripple(now) * readings["grid_on"]
            case _, "voltage_v":
                return lambda readings, now: 230.0 * _ripple(now)
            case "genset" | "grid", "frequency_hz":
                return lambda readings, now: 50.0 * _ripple(now) * readings.get(on, 0.0)
            case _, "frequency_hz":
                return lambda readings, now: 50.0 * _ripple(now)
            case _, "phase_sum_v":
                return lambda readings, now: 230.0 * USUAL["phases"]
            case "site", "cooling_on":
                return lambda readings, now: float(readings.get("cooling_kw", 0.0) > 0)
            case "device", "clock_s":
                return lambda readings, now: now.timestamp()
            case "device", "heartbeat":
                return lambda readings, now: int(now.timestamp()) % 30000
        usual = self.device.ratings.get(name, 0.0) if sensor.quantity == RATING else USUAL.get(sensor.quantity, 0.0)
        return lambda readings, now: usual


def _ripple(now: datetime) -> float:
    """A live grid never stands still."""
    return 1 + 0.002 * math.sin(now.timestamp())


def demands_of(equipment: Iterable[Equipment]) -> dict[str, float]:
    """The setpoints that these devices hold together."""
    demands: dict[str, float] = {}
    for one in equipment:
        for name, value in one.demands().items():
            if name in demands:
                value = demands[name] + value if adds_up(one.device.setpoints[name]) else max(demands[name], value)
            demands[name] = value
    return demands
