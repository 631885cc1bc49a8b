"""SunSpec discovery: where a device's models lie, and so where a profile's points do."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from drivers.device import Device, DeviceError, Refused, Silent
from drivers.modbus.link import Link, NoSuchRegister
from drivers.modbus.registers import Block, Span, lever_spans
from drivers.profile import Frame, Lever, Point
from drivers.values import Unknown

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
MOST_MODELS = 200
P = TypeVar("P", bound=Point)


class Chain:
    """The models of one device. Where a model occurs twice, as with a second meter, the first counts."""

    def __init__(self, models: Mapping[int, Span]) -> None:
        self.models = models

    @classmethod
    async def walk(cls, link: Link, device: Device, marker: "Marker") -> "Chain":
        models: dict[int, Span] = {}
        start = await marker.find(link, device) + len(MARKER)
        for _ in range(MOST_MODELS):
            if start + 2 > 0x10000:
                break
            try:
                model, length = await link.read(device, "holding", start, start + 2)
            except NoSuchRegister:  # some devices leave the end marker out
                break
            if model in (0, END):
                break
            # The device's own length counts, since vendors depart from the standard's.
            models.setdefault(model, Span("holding", start, min(start + 2 + length, 0x10000)))
            start += 2 + length
        return cls(models)

    def place(self, choices: Mapping[str, list[P]]) -> dict[str, P | Unknown]:
        """For each series, the first choice that the device has. No register serves two series."""
        placed: dict[str, P | Unknown] = {}
        taken = set()
        for name, points in choices.items():
            wanted = ", ".join(str(model) for point in points for model in point.models)
            placed[name] = Unknown(f"the device has none of the SunSpec models {wanted}")
            for point, span in [(one, self.models.get(model)) for one in points for model in one.models]:
                if span and span.start + reach(point) <= span.end and (span, point.address) not in taken:
                    taken.add((span, point.address))
                    placed[name] = moved(point, span.start)
                    break
        return placed

    def blocks(self, spans: Iterable[Span]) -> dict[int, Block]:
        """One request for each model, from its ID on, so that a chain that has changed is noticed."""
        found = {}
        wanted = set(spans)
        for model, whole in self.models.items():
            if inside := [span for span in wanted if whole.start <= span.start < whole.end]:
                found[model] = Block("holding", whole.start, max(span.end for span in inside), inside)
        return found


def reach(point: Point) -> int:
    """How far into its model a point goes."""
    if not isinstance(point, Lever):
        return point.extent[1]
    return max(*(span.end for span in lever_spans(point)), (point.address or 0) + point.words + len(point.after))


def moved(point: P, start: int) -> P:
    """The point with its offsets, which count from the model's ID, turned into addresses."""

    def shift(frame: Frame) -> Frame:
        return Frame(address=start + frame.address, words=frame.words)

    changes: dict[str, object] = {"address": start + (point.address or 0)}
    if point.exponent_at is not None:
        changes["exponent_at"] = start + point.exponent_at
    if isinstance(point, Lever):
        changes |= {"then": [shift(frame) for frame in point.then], "release": point.release and shift(point.release)}
    return point.model_copy(update=changes)


class Marker:
    """The search for where one device's models begin.

    Some devices stay silent at a base that they lack. So does a dead one, which must not cost its bus three timeouts
    in a poll. Silence therefore ends a search, and the next begins at the following base, until one has been found.
    """

    def __init__(self) -> None:
        self._first, self._found = 0, False

    async def find(self, link: Link, device: Device) -> int:
        for index in (*range(self._first, len(BASES)), *range(self._first)):
            base = BASES[index]
            try:
                if await link.read(device, "holding", base, base + len(MARKER)) == MARKER:
                    self._first, self._found = index, True
                    return base
            except Refused:
                continue
            except Silent:
                if not (self._found and index == self._first):
                    self._first, self._found = (index + 1) % len(BASES), False
                raise
        raise DeviceError(
            f"unit {device.unit} has no SunSpec marker at {', '.join(map(str, BASES))}",
            "Switch SunSpec on in the device, and check the unit id: SMA uses 126",
        )
