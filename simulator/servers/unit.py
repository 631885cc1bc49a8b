"""The registers of one Modbus unit. It has only its profile's addresses, so a wrong function or address is refused."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from itertools import count

from drivers.device import adds_up
from drivers.modbus import registers
from drivers.modbus.registers import Span
from drivers.points import Frame, Lever, Point, Sensor, Table
from drivers.values import Unknown, to_raw
from simulator.servers.equipment import Equipment
from simulator.servers.sunspec import lay_out

FINEST_EXPONENT = -2
ROOMY_RAW = 30_000


def raw_for(sensor: Sensor, value: float, exponent: int = 0) -> float:
    """A raw number that the sensor would send for this value."""
    if sensor.on or sensor.off:
        codes, others = (sensor.on, sensor.off) if value else (sensor.off, sensor.on)
        return next(code for code in codes or count() if code not in others)
    if sensor.above is not None:
        value = 3 * sensor.above + 1 if value else min(sensor.above, 0.0)
    if sensor.wraps_above and (raw := round((value - sensor.offset) / sensor.scale)) < 0:
        return raw % (1 << 16 * sensor.words)
    return to_raw(sensor, value, exponent)


def fitting_exponent(sensor: Sensor, value: float) -> int:
    """The finest scale factor, as a power of ten, under which the sensor's registers hold this value."""
    raw, most = abs(value / sensor.scale), ROOMY_RAW ** min(sensor.words, 2)
    return next(exponent for exponent in count(FINEST_EXPONENT) if raw / 10.0**exponent <= most)


def _written_table(lever: Lever) -> Table:
    return "coil" if lever.table == "coil" else "holding"


class Unit:
    def __init__(self, equipment: Equipment) -> None:
        self._equipment, device = equipment, equipment.device
        self._words: dict[tuple[Table, int], int | None] = {}  # None where the sensor is silent
        self._sensors, self._levers = device.readings, device.setpoints
        if device.is_sunspec:
            chain, words = lay_out(device)
            self._words |= {("holding", address): word for address, word in words.items()}
            self._sensors = {name: found[0] for name, found in chain.place(device.reading_choices).items() if found}
            self._levers = {name: found[0] for name, found in chain.place(device.setpoint_choices).items() if found}
        spans = [span for sensor in self._sensors.values() for span in registers.sensor_spans(sensor)]
        for block in registers.blocks(spans, device.timing):
            self._words = {(block.table, address): 0 for address in range(block.start, block.end)} | self._words
        # A command may share its address with a reading, which it then leaves alone.
        commands = {
            (one.table, frame.address) for one in self._levers.values() if one.commands_on for frame in one.frames
        }
        self._shown_at = commands & self._words.keys()
        # A reading of a setpoint's own register shows what was written there.
        settings = {(lever.table, lever.address) for lever in self._levers.values() if not lever.mask}
        self._sensors = {n: one for n, one in self._sensors.items() if (one.table, one.address) not in settings}
        self._commands: deque[Frame] = deque(maxlen=32)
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
            if self._levers[name].commands_on:
                self._obey_command(name, Frame(address=address, words=list(words)))
            elif not self._obey(name):
                self._words = before
                return False
        self._words |= {place: before[place] for place in places if place in self._shown_at}
        return True

    def _obey(self, name: str) -> bool:
        lever = self._levers[name]
        # One that is written elsewhere than it is read goes on showing its stored value.
        lever = lever.model_copy(update={"address": lever.written_at, "table": _written_table(lever)})
        memory = {span: self._span(span) for span in registers.lever_spans(lever)}
        position = registers.position(lever, memory)
        if isinstance(position, Unknown) and not registers.is_released(lever, memory):
            return False
        enabled = all(frame.is_in(self._span(registers.frame_span(frame))) for frame in lever.once)
        self._equipment.take(name, position if enabled and not isinstance(position, Unknown) else None)
        return True

    def _obey_command(self, name: str, frame: Frame) -> None:
        """A sequence of commands acts with its last, and only if the others came just before."""
        lever = self._levers[name]
        self._commands.append(frame)
        for position, frames in ((1.0, lever.commands_on), (0.0, lever.commands_off)):
            if list(self._commands)[-len(frames) :] == frames:
                self._equipment.take(name, position)

    def show(self) -> None:
        """Bring the registers up to date. Scale factors change with the values, as they do on some inverters."""
        shown = {name: self._equipment.shown[name] for name in self._sensors}
        exponents = self._exponents(shown)
        # A state code can carry several flags. The one that is set has the last word, and then one with codes for off.
        for name, sensor in sorted(self._sensors.items(), key=lambda item: self._say(item[1], shown[item[0]])):
            value, exponent = shown[name], exponents.get(sensor.exponent_at, 0)
            self._put_exponent(sensor, exponent)
            terms = self._terms(sensor, value or 0.0, shown)
            for address in terms:
                words: Sequence[int | None] = [None] * sensor.words
                if value is not None:
                    raw = raw_for(sensor, terms[address], exponent)
                    if sensor.mask:
                        old = self._span(Span(sensor.table, address, address + sensor.words))
                        raw = int(registers.unpack(sensor, old)) & ~sensor.mask | int(raw) & sensor.mask
                    words = registers.pack(sensor, raw)
                self._put(sensor.table, address, words)
        for name, sensor in self._sensors.items():
            if shown[name] is not None and (code := self._equipment.codes.get(sensor.address or 0)) is not None:
                self._put(sensor.table, sensor.address or 0, registers.pack(sensor, code))

    @staticmethod
    def _say(sensor: Sensor, value: float | None) -> tuple[bool, bool]:
        return bool(value), bool(sensor.on and sensor.off)

    def _terms(self, sensor: Sensor, value: float, shown: Mapping[str, float | None]) -> dict[int, float]:
        """What each of a sum's addresses holds. One that is also a power of its own holds that, and the rest share."""
        addresses = [sensor.address or 0, *sensor.plus]
        if not sensor.plus or sensor.is_flag:
            return dict.fromkeys(addresses, value)
        own = {
            other.address or 0: shown[name] or 0.0
            for name, other in self._sensors.items()
            if other.address in addresses and other.table == sensor.table and adds_up(other) and not other.plus
        }
        rest = (value - sum(own.values())) / max(len(addresses) - len(own), 1)
        return {address: own.get(address, rest) for address in addresses}

    def _exponents(self, shown: Mapping[str, float | None]) -> dict[int | None, int]:
        exponents: dict[int | None, int] = {}
        for name, sensor in self._sensors.items():
            if sensor.exponent_at is not None:
                fitting = fitting_exponent(sensor, shown[name] or 0.0)
                exponents[sensor.exponent_at] = max(fitting, exponents.get(sensor.exponent_at, fitting))
        return exponents

    def _fit(self, name: str, lever: Lever, position: float) -> None:
        """Give the lever its registers, as they come from the factory: at `position`, and released."""
        exponent, table = 0 if lever.exponent_at is None else FINEST_EXPONENT, _written_table(lever)
        frames = [*registers.encode(lever, position, exponent)[0], *lever.frames]
        for frame in frames:
            for address in range(frame.address, frame.address + len(frame.words)):
                self._words.setdefault((table, address), 0)
                self._writable[table, address].add(name)
        if lever.commands_on:
            return
        self._words = {(lever.table, address): 0 for address in range(*lever.extent)} | self._words
        self._put_exponent(lever, exponent)
        for frame in (frames[0], *lever.then, *filter(None, [lever.release])):
            kept = (self._words[table, frame.address] or 0) & ~(frame.mask or 0xFFFF)
            self._put(table, frame.address, [kept | frame.words[0], *frame.words[1:]])
        if lever.write_address is not None:
            self._put(lever.table, lever.address or 0, frames[0].words[len(lever.before) :][: lever.words])

    def _span(self, span: Span) -> list[int]:
        return [word or 0 for word in self.read(span.table, span.start, span.end - span.start)]

    def _put(self, table: Table, address: int, words: Sequence[int | None]) -> None:
        self._words.update(((table, address + offset), word) for offset, word in enumerate(words))

    def _put_exponent(self, point: Point, exponent: int) -> None:
        if point.exponent_at is not None:
            self._words[point.table, point.exponent_at] = exponent & 0xFFFF
