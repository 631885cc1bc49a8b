"""Reading and writing a profile's points on a Modbus link."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from drivers.device import Device, DeviceError, Refused
from drivers.modbus import registers
from drivers.modbus.link import Link, NoSuchRegister
from drivers.modbus.registers import Block, Memory, Span
from drivers.modbus.sunspec import Chain, Marker
from drivers.optional import OptionalReadings
from drivers.profile import Lever, Sensor
from drivers.values import Unknown, Value

READS_PER_LAYOUT = 600  # then holes are tried again, since a register can come back


@dataclass
class _Layout:
    """What has been learnt about one device's registers."""

    sensors: dict[str, Sensor | Unknown]
    levers: dict[str, Lever | Unknown]
    chain: Chain | None = None
    apart: set[Span] = field(default_factory=set)  # in a block that was refused
    holes: dict[Span, Unknown] = field(default_factory=dict)
    reads: int = 0


class ModbusBus:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._layouts: dict[str, _Layout] = {}
        self._markers: dict[str, Marker] = defaultdict(Marker)
        self._optional = OptionalReadings()

    async def read(self, device: Device) -> dict[str, Value]:
        layout = await self._layout(device)
        sensors = {name: sensor for name, sensor in layout.sensors.items() if isinstance(sensor, Sensor)}
        optional = {name for name in sensors if device.readings[name].optional}
        if optional == sensors.keys():  # then only they can show whether the device is there
            optional = set()
        spans = [span for name in sensors.keys() - optional for span in registers.sensor_spans(sensors[name])]
        memory = await self._fetch(device, layout, spans)
        layout.reads += 1
        nothing = all(isinstance(words, Unknown) for words in memory.values())
        if nothing or layout.reads >= READS_PER_LAYOUT:
            del self._layouts[device.name]
        if nothing and not all(sensor.optional for sensor in device.readings.values()):
            found = f"has only the SunSpec models {list(layout.chain.models)}" if layout.chain else "refuses them all"
            raise Refused(
                f"none of the profile's registers can be read: unit {device.unit} {found}",
                "Check the unit id, the assets, and that the profile is for this model",
            )
        values: dict[str, Value] = {name: why for name, why in layout.sensors.items() if isinstance(why, Unknown)}
        skipped = self._optional.skipped(device)
        for name, sensor in sensors.items():
            if name in optional:
                values[name] = skipped.get(name) or await self._read_optional(device, sensor)
            else:
                values[name] = registers.decode(sensor, memory)
        values = device.finish(values)
        self._optional.note(device, values)
        return values

    async def write(self, device: Device, setpoint: str, value: float) -> float:
        layout, lever = await self._lever(device, setpoint)
        exponent: int | Unknown = 0
        if lever.exponent_at is not None or layout.chain:  # never write to a model that has moved
            exponent = registers.exponent_in(lever, await self._fetch(device, layout, [registers.span_of(lever)]))
        if isinstance(exponent, Unknown):
            raise Refused(exponent.cause)
        frames, held = registers.encode(lever, value, exponent)
        for frame in frames:
            await self._link.write(device, lever, frame)
        return held

    async def read_back(self, device: Device, setpoint: str) -> Value:
        layout, lever = await self._lever(device, setpoint)
        return registers.position(lever, await self._fetch(device, layout, registers.lever_spans(lever)))

    async def release(self, device: Device, setpoint: str) -> None:
        layout, lever = await self._lever(device, setpoint)
        if lever.release:
            if layout.chain:
                await self._fetch(device, layout, registers.lever_spans(lever))
            await self._link.write(device, lever, lever.release)

    async def close(self) -> None:
        self._link.close()

    async def _read_optional(self, device: Device, sensor: Sensor) -> Value:
        """In requests of its own, so that however the device takes them, its other readings stand."""
        memory: dict[Span, Sequence[int]] = {}
        try:
            for block in registers.blocks(registers.sensor_spans(sensor), device.timing):
                memory |= block.split(await self._link.read(device, block.table, block.start, block.end))
        except DeviceError as error:
            return Unknown(f"{sensor.table} register {sensor.address}: {error}")
        return registers.decode(sensor, memory)

    async def _layout(self, device: Device) -> _Layout:
        if device.name not in self._layouts:
            layout = _Layout({**device.readings}, {**device.setpoints})
            if device.is_sunspec:
                chain = await Chain.walk(self._link, device, self._markers[device.name])
                layout = _Layout(chain.place(device.sunspec_readings), chain.place(device.sunspec_setpoints), chain)
            self._layouts[device.name] = layout
        return self._layouts[device.name]

    async def _lever(self, device: Device, setpoint: str) -> tuple[_Layout, Lever]:
        layout = await self._layout(device)
        lever = layout.levers[setpoint]
        if isinstance(lever, Unknown):
            raise Refused(lever.cause, f"List {setpoint} under the device's ignore")
        return layout, lever

    async def _fetch(self, device: Device, layout: _Layout, spans: list[Span]) -> Memory:
        try:
            if layout.chain:
                return await self._fetch_models(device, layout.chain, spans)
            return await self._fetch_blocks(device, layout, spans)
        except DeviceError:
            del self._layouts[device.name]  # it may come back with other firmware or settings
            raise

    async def _fetch_models(self, device: Device, chain: Chain, spans: list[Span]) -> Memory:
        memory: dict[Span, Sequence[int]] = {}
        for model, block in chain.blocks(spans).items():
            words = await self._link.read(device, block.table, block.start, block.end)
            if words[0] != model:
                raise DeviceError(f"SunSpec model {model} is no longer at {block.start}")
            memory |= block.split(words)
        return memory

    async def _fetch_blocks(self, device: Device, layout: _Layout, spans: list[Span]) -> Memory:
        """A block that is refused is read in its parts from then on, and a part that is refused is left out."""
        wanted = set(spans) - layout.holes.keys()
        queue = registers.blocks(wanted - layout.apart, device.timing)
        queue += map(Block.of, sorted(wanted & layout.apart))
        memory: dict[Span, Sequence[int] | Unknown] = {}
        while queue:
            block = queue.pop(0)
            try:
                memory |= block.split(await self._link.read(device, block.table, block.start, block.end))
            except NoSuchRegister as error:
                if len(block.spans) > 1:
                    layout.apart.update(block.spans)
                    queue += map(Block.of, block.spans)
                else:
                    layout.holes[block.spans[0]] = Unknown(f"{block.table} register {block.start}: {error}")
        return memory | {span: layout.holes[span] for span in spans if span in layout.holes}
