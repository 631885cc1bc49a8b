"""SunSpec discovery: where a device's models lie, and so where a profile's points do."""

import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from drivers.device import Device, DeviceError, Refused, Silent
from drivers.modbus.link import Link, NoSuchRegister
from drivers.modbus.registers import Block, Span, frame_span, lever_spans
from drivers.points import Frame, Lever, Point
from drivers.values import Absent

BASES = (40000, 0, 50000, 4096)  # the standard's three, and Accuenergy's
MARKER = [0x5375, 0x6E53]  # "SunS"
COMMON, END = 1, 0xFFFF
NAME_WORDS = 16  # of the manufacturer, and then of the product, in the common model
MOST_MODELS = 200
P = TypeVar("P", bound=Point)


class Chain:
    """The models of one device. Where a model occurs twice, as with a second meter, the first counts."""

    INVERTERS = (101, 102, 103, 111, 112, 113)

    def __init__(self, models: Mapping[int, Span], manufacturer: str = "", product: str = "") -> None:
        self.models, self.manufacturer, self.product = models, manufacturer, product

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
        names: list[int] = []
        if (common := models.get(COMMON)) and common.start + 2 + 2 * NAME_WORDS <= common.end:
            with suppress(NoSuchRegister):
                names = await link.read(device, "holding", common.start + 2, common.start + 2 + 2 * NAME_WORDS)
        return cls(models, _text(names[:NAME_WORDS]), _text(names[NAME_WORDS:]))

    def place(self, choices: Mapping[str, list[P]]) -> dict[str, list[P]]:
        """For each series, those of its choices that the device has. No register serves two assets."""
        placed: dict[str, list[P]] = {name: [] for name in choices}
        owners: dict[int | None, str] = {}
        for name, points in choices.items():
            for point in filter(self._is_for_this_make, points):
                spans = [self.models[model] for model in point.models if model in self.models]
                found = [moved(point, span.start) for span in spans if span.start + reach(point) <= span.end]
                found = found if point.models else [point]
                placed[name] += [one for one in found if owners.setdefault(one.address, one.asset) == one.asset]
            # A make's own way to use a model replaces the standard's, which may harm it.
            if own := [point for point in placed[name] if point.manufacturer and point.models]:
                placed[name] = own
        return placed

    def _is_for_this_make(self, point: Point) -> bool:
        """By whole words from the start, so that "SMA" is "SMA Solar Technology AG" and not "Smappee"."""
        words = (point.manufacturer or "").casefold().split()
        return re.findall(r"\w+", self.manufacturer.casefold())[: len(words)] == words

    def blocks(self, spans: Iterable[Span]) -> dict[int, Block]:
        """One request for each model, from its ID on, so that a chain that has changed is noticed."""
        found = {}
        wanted = set(spans)
        for model, whole in self.models.items():
            if inside := [span for span in wanted if whole.start <= span.start < whole.end]:
                found[model] = Block("holding", whole.start, max(span.end for span in inside), inside)
        return found


def _text(words: Sequence[int]) -> str:
    text = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text)).strip()


def lacking(choices: Iterable[Point]) -> Absent:
    wanted = dict.fromkeys(str(model) for point in choices for model in point.models)
    return Absent(f"the device has none of the SunSpec models {', '.join(wanted)}")


def reach(point: Point) -> int:
    """How far into its model a point goes."""
    if not isinstance(point, Lever):
        return point.extent[1]
    ends = [span.end for span in (*lever_spans(point), *map(frame_span, point.frames))]
    return max(*ends, point.written_at + point.words + len(point.after))


def moved(point: P, start: int) -> P:
    """The point with its offsets, which count from the model's ID, turned into addresses."""

    def shift(frame: Frame) -> Frame:
        return frame.model_copy(update={"address": start + frame.address})

    changes: dict[str, object] = {"address": start + (point.address or 0)}
    if point.exponent_at is not None:
        changes["exponent_at"] = start + point.exponent_at
    if isinstance(point, Lever):
        lists = ("then", "once", "commands_on", "commands_off")
        changes |= {key: [shift(frame) for frame in getattr(point, key)] for key in lists}
        changes["release"] = point.release and shift(point.release)
        changes["write_address"] = None if point.write_address is None else start + point.write_address
    return point.model_copy(update=changes)


class Marker:
    """The search for where one device's models begin.

    Some devices stay silent at a base that they lack. So does a dead one, which must not cost its bus a timeout for
    each base. Silence therefore ends a search, and the next begins at the following base, until one has been found.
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
