"""Reading and writing a profile's points on a Modbus link."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from drivers.device import Device, DeviceError, Refused
from drivers.modbus import registers
from drivers.modbus.layout import Fetched, Layout
from drivers.modbus.link import Link, NoSuchRegister
from drivers.modbus.registers import Span
from drivers.modbus.sunspec import Chain, Marker, lacking
from drivers.optional import OptionalReadings
from drivers.points import Frame, Lever, Sensor
from drivers.values import Absent, Unknown, Value

READS_PER_LAYOUT = 600  # then holes are tried again, since a register can come back
WHOLE_RATING = 1.0


class ModbusBus:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._layouts: dict[str, Layout] = {}
        self._markers: dict[str, Marker] = defaultdict(Marker)
        self._optional = OptionalReadings()
        self._written_once: set[tuple[str, int]] = set()  # by device and address
        self._dormant: dict[tuple[str, str], Frame] = {}  # by device and setpoint

    async def read(self, device: Device) -> dict[str, Value]:
        layout = await self._layout(device)
        present = [name for name, choices in layout.sensors.items() if choices]
        # If all are optional, then only they can show whether the device is there.
        required = [name for name in present if not device.readings[name].optional] or present
        values, memory = await self._read_required(device, layout, required)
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
        skipped = self._optional.skipped(device)
        for name, choices in layout.sensors.items():
            if not choices:
                values[name] = lacking(device.reading_choices[name])
            elif name not in values:
                values[name] = skipped.get(name) or await self._read_optional(device, choices)
        return self._optional.finish(device, values)

    async def lever(self, device: Device, setpoint: str) -> Lever:
        """Of a setpoint's choices, the first that the device has, with its scale factor."""
        layout = await self._layout(device)
        choices = layout.levers[setpoint]
        if not choices:
            cause = lacking(device.setpoint_choices[setpoint]).cause
            raise Refused(cause, f"List {setpoint} under the device's ignore")
        while len(choices) > 1 and isinstance(await self._exponent(device, choices[0]), Unknown):
            del choices[0]
        del choices[1:]
        return choices[0]

    async def write(self, device: Device, setpoint: str, value: float) -> float:
        lever = await self.lever(device, setpoint)
        exponent = await self._exponent(device, lever)
        if isinstance(exponent, Unknown):
            raise Refused(exponent.cause)
        if lever.releases_by_value and lever.write_address is not None:  # the installer's value is never exceeded
            stored = await self.read_back(device, setpoint)
            if isinstance(stored, Unknown):
                raise Refused(stored.cause)
            value = min(value, stored)
        await self._note_dormant_value(device, setpoint, lever)
        frames, held = registers.encode(lever, value, exponent)
        for frame in frames:
            await self._put(device, lever, frame)
        for frame in lever.once:  # after the value, so that an old one is never enabled
            await self._put_once(device, lever, frame)
        return held

    async def read_back(self, device: Device, setpoint: str) -> Value:
        lever = await self.lever(device, setpoint)
        return registers.position(lever, await self._fetch(device, registers.lever_spans(lever)))

    async def release(self, device: Device, setpoint: str) -> None:
        lever = await self.lever(device, setpoint)
        if lever.release:
            if lever.models:
                await self._fetch(device, registers.lever_spans(lever))
            await self._put(device, lever, lever.release)
            if dormant := self._dormant.pop((device.name, setpoint), None):
                await self._put(device, lever, dormant)
        elif lever.releases_by_value:
            await self.write(device, setpoint, WHOLE_RATING if lever.write_address is None else math.inf)

    async def close(self) -> None:
        self._link.close()

    async def _read_required(
        self, device: Device, layout: Layout, names: list[str]
    ) -> tuple[dict[str, Value], Fetched]:
        """Each from the first of its choices that has a value. If none has, the first one's cause counts."""
        values: dict[str, Value] = {}
        memory, turn = Fetched(), 0
        while sensors := {name: layout.sensors[name][turn] for name in names if turn < len(layout.sensors[name])}:
            spans = {span for sensor in sensors.values() for span in registers.sensor_spans(sensor)}
            memory |= await self._fetch(device, spans - memory.keys())
            for name, sensor in sensors.items():
                value = registers.decode(sensor, memory)
                values[name] = values.get(name, value) if isinstance(value, Unknown) else value
            names, turn = [name for name in sensors if isinstance(values[name], Unknown)], turn + 1
        return values, memory

    async def _read_optional(self, device: Device, choices: list[Sensor]) -> Value:
        """In requests of its own, so that however the device takes them, its other readings stand."""
        for sensor in tuple(choices):
            memory: dict[Span, Sequence[int]] = {}
            try:
                for block in registers.blocks(registers.sensor_spans(sensor), device.timing):
                    memory |= block.split(await self._link.read(device, block.table, block.start, block.end))
                value = registers.decode(sensor, memory)
            except DeviceError as error:
                cause = f"{sensor.table} register {sensor.address}: {error}"
                value = Absent(cause) if isinstance(error, Refused) else Unknown(cause)
            if not isinstance(value, Unknown):
                del choices[: choices.index(sensor)]  # until the layout is learnt anew
                break
            if not isinstance(value, Absent):  # silence at each choice would cost a timeout for each
                break
        return value

    async def _exponent(self, device: Device, lever: Lever) -> int | Unknown:
        """Reading it also shows that the lever's SunSpec model has not moved."""
        if lever.exponent_at is None and not lever.models:
            return 0
        return registers.exponent_in(lever, await self._fetch(device, [registers.span_of(lever)]))

    async def _note_dormant_value(self, device: Device, setpoint: str, lever: Lever) -> None:
        """A stored limit with a switch of its own holds a value while it is off. A release puts that back too."""
        span = registers.span_of(lever)
        has_switch = lever.release is not None and not span.start <= lever.release.address < span.end
        if lever.flash and has_switch and lever.confirm == "read-back" and lever.exponent_at is None:
            memory = await self._fetch(device, registers.lever_spans(lever))
            if registers.is_released(lever, memory) and not isinstance(words := memory[span], Unknown):
                self._dormant.setdefault((device.name, setpoint), Frame(address=lever.written_at, words=list(words)))

    async def _put(self, device: Device, lever: Lever, frame: Frame) -> None:
        """Bits in a shared register are written only if they differ, among the other bits as just read."""
        if frame.mask:
            (word,) = await self._link.read(device, "holding", frame.address, frame.address + 1)
            if frame.is_in([word]):
                return
            frame = Frame(address=frame.address, words=[word & ~frame.mask | frame.words[0]])
        await self._link.write(device, lever, frame)

    async def _put_once(self, device: Device, lever: Lever, frame: Frame) -> None:
        """A stored setting that the lever needs: written if it differs, and never twice while the service runs.

        A device may refuse it to all but an installer. The lever's effect then shows whether it was needed.
        """
        key = device.name, frame.address
        if key in self._written_once:
            return
        with suppress(NoSuchRegister):  # it may be write-only
            if frame.is_in(await self._link.read(device, *registers.frame_span(frame))):
                self._written_once.add(key)
                return
        self._written_once.add(key)
        with suppress(Refused):
            await self._put(device, lever, frame)

    async def _layout(self, device: Device) -> Layout:
        if device.name not in self._layouts:
            layout = Layout(device.reading_choices, device.setpoint_choices)
            if device.is_sunspec:
                chain = await Chain.walk(self._link, device, self._markers[device.name])
                layout = Layout(chain.place(layout.sensors), chain.place(layout.levers), chain)
            self._layouts[device.name] = layout
        return self._layouts[device.name]

    async def _fetch(self, device: Device, spans: Iterable[Span]) -> Fetched:
        try:
            return await self._layouts[device.name].fetch(self._link, device, spans)
        except DeviceError:
            del self._layouts[device.name]  # it may come back with other firmware or settings
            raise
