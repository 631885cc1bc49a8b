"""The registers of one Modbus unit. It has only its profile's addresses, so a wrong function or address is refused."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count

from drivers.modbus import registers
from drivers.modbus.registers import Span
from drivers.profile import Frame, Lever, Point, Sensor, Table
from drivers.values import Unknown, to_raw
from simulator.servers.equipment import Equipment
from simulator.servers.sunspec import lay_out

FINEST_EXPONENT = -2
ROOMY_RAW = 30_000


def raw_for(sensor: Sensor, value: float, exponent: int = 0) -> float:
    """A raw number that the sensor would send for this value."""
    if sensor.on:
        return sensor.on[0] if value else next(code for code in sensor.off or count() if code not in sensor.on)
    if sensor.above is not None:
        value = 3 * sensor.above + 1 if value else min(sensor.above, 0.0)
    return to_raw(sensor, value, exponent)


def fitting_exponent(sensor: Sensor, value: float) -> int:
    """The finest scale factor, as a power of ten, under which the sensor's registers hold this value."""
    raw, most = abs(value / sensor.scale), ROOMY_RAW ** min(sensor.words, 2)
    return next(exponent for exponent in count(FINEST_EXPONENT) if raw / 10.0**exponent <= most)


class Unit:
    def __init__(self, equipment: Equipment) -> None:
        self._equipment, device = equipment, equipment.device
        self._words: dict[tuple[Table, int], int | None] = {}  # None where the sensor is silent
        self._sensors, self._levers = device.readings, device.setpoints
        if device.sunspec_readings or device.sunspec_setpoints:
            chain, words = lay_out(device)
            self._words |= {("holding", address): word for address, word in words.items()}
            self._sensors = {n: p for n, p in chain.place(device.sunspec_readings).items() if isinstance(p, Sensor)}
            self._levers = {n: p for n, p in chain.place(device.sunspec_setpoints).items() if isinstance(p, Lever)}
        spans = [span for sensor in self._sensors.values() for span in registers.sensor_spans(sensor)]
        for block in registers.blocks(spans, device.timing):
            self._words = {(block.table, address): 0 for address in range(block.start, block.end)} | self._words
        self._writable: dict[tuple[Table, int], set[str]] = defaultdict(set)
        for name, position in equipment.positions().items():
            if name in self._levers:
                self._fit(name, self._levers[name], position)
        self.show()

    def read(self, table: Table, address: int, length: int) -> list[int | None]:
        """Raises KeyError for an address that it does not have."""
        return [self._words[table, address + offset] for offset in range(length)]

    def write(self, table: Table, address: int, words: Sequence[int]) -> bool:
        """False for a value that it does not take. Raises KeyError for an address that cannot be written."""
        places = [(table, address + offset) for offset in range(len(words))]
        if not all(place in self._writable for place in places):
            raise KeyError(address)
        before = dict(self._words)
        self._put(table, address, words)
        for name in {name for place in places for name in self._writable[place]}:
            lever = self._levers[name]
            memory = {span: self._span(span) for span in registers.lever_spans(lever)}
            position = registers.position(lever, memory)
            if isinstance(position, Unknown) and not registers.is_released(lever, memory):
                self._words = before
                return False
            self._equipment.take(name, None if isinstance(position, Unknown) else position)
        return True

    def show(self) -> None:
        """Bring the registers up to date. Scale factors change with the values, as they do on some inverters."""
        shown = {name: self._equipment.shown[name] for name in self._sensors}
        exponents = self._exponents(shown)
        # A state code can carry several flags. The one that is set has the last word, and then one with codes for off.
        for name, sensor in sorted(self._sensors.items(), key=lambda item: (bool(shown[item[0]]), bool(item[1].off))):
            value, exponent = shown[name], exponents.get(sensor.exponent_at, 0)
            self._put_exponent(sensor, exponent)
            for address in (sensor.address or 0, *sensor.plus):
                words: Sequence[int | None] = [None] * sensor.words
                if value is not None:
                    raw = raw_for(sensor, value / (1 + len(sensor.plus)), exponent)
                    if sensor.mask:
                        old = self._span(Span(sensor.table, address, address + sensor.words))
                        raw = int(registers.unpack(sensor, old)) & ~sensor.mask | int(raw) & sensor.mask
                    words = registers.pack(sensor, raw)
                self._put(sensor.table, address, words)

    def _exponents(self, shown: Mapping[str, float | None]) -> dict[int | None, int]:
        exponents: dict[int | None, int] = {}
        for name, sensor in self._sensors.items():
            if sensor.exponent_at is not None:
                fitting = fitting_exponent(sensor, shown[name] or 0.0)
                exponents[sensor.exponent_at] = max(fitting, exponents.get(sensor.exponent_at, fitting))
        return exponents

    def _fit(self, name: str, lever: Lever, position: float) -> None:
        exponent = 0 if lever.exponent_at is None else FINEST_EXPONENT
        self._words = {(lever.table, address): 0 for address in range(*lever.extent)} | self._words
        self._put_exponent(lever, exponent)
        frames: list[Frame] = registers.encode(lever, position, exponent)[0] + [*filter(None, [lever.release])]
        for frame in frames:
            self._put(lever.table, frame.address, frame.words)
            for offset in range(len(frame.words)):
                self._writable[lever.table, frame.address + offset].add(name)

    def _span(self, span: Span) -> list[int]:
        return [word or 0 for word in self.read(span.table, span.start, span.end - span.start)]

    def _put(self, table: Table, address: int, words: Sequence[int | None]) -> None:
        self._words.update(((table, address + offset), word) for offset, word in enumerate(words))

    def _put_exponent(self, point: Point, exponent: int) -> None:
        if point.exponent_at is not None:
            self._words[point.table, point.exponent_at] = exponent & 0xFFFF
