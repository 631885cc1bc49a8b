"""Values to and from 16-bit registers, and the blocks in which to read them."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.points import STRUCT_FORMATS, Frame, Lever, Point, Sensor, Table
from drivers.profile import Timing
from drivers.values import Absent, Unknown, Value, any_listed, is_missing, scaled, sensed, tidy, to_raw

LARGEST_EXPONENT = 10  # SunSpec's range; its mark for none, 0x8000, lies outside


class Span(NamedTuple):
    """Registers that must come from one request, or their parts could belong to different moments."""

    table: Table
    start: int
    end: int


Memory = Mapping[Span, Sequence[int] | Unknown]


def unpack(point: Point, words: Sequence[int]) -> float:
    ordered = words[::-1] if point.word_order == "low-first" else words
    raw: float = struct.unpack(STRUCT_FORMATS[point.type], struct.pack(f">{point.words}H", *ordered))[0]
    return raw


def pack(point: Point, raw: float) -> list[int]:
    words = list(struct.unpack(f">{point.words}H", struct.pack(STRUCT_FORMATS[point.type], raw)))
    return words[::-1] if point.word_order == "low-first" else words


def span_of(point: Point) -> Span:
    if isinstance(point, Lever) and point.write_on:
        return Span(point.table, point.address or 0, (point.address or 0) + len(point.write_on))
    return Span(point.table, *point.extent)


def frame_span(frame: Frame, table: Table = "holding") -> Span:
    return Span(table, frame.address, frame.address + len(frame.words))


def release_span(lever: Lever, release: Frame) -> Span:
    return frame_span(release, "coil" if lever.table == "coil" else "holding")


def sensor_spans(sensor: Sensor) -> list[Span]:
    return [span_of(sensor), *(Span(sensor.table, address, address + sensor.words) for address in sensor.plus)]


def lever_spans(lever: Lever) -> list[Span]:
    """What shows the lever's position."""
    return [span_of(lever), *([release_span(lever, lever.release)] if lever.release else [])]


def exponent_in(point: Point, memory: Memory) -> int | Unknown:
    if point.exponent_at is None:
        return 0
    span = span_of(point)
    words = memory[span]
    if isinstance(words, Unknown):
        return words
    exponent = (words[point.exponent_at - span.start] ^ 0x8000) - 0x8000
    return exponent if abs(exponent) <= LARGEST_EXPONENT else Unknown("the device gives no scale factor")


def _raw_in(point: Point, words: Sequence[int]) -> float:
    offset = (point.address or 0) - point.extent[0]
    return unpack(point, words[offset : offset + point.words])


def decode(sensor: Sensor, memory: Memory) -> Value:
    total, exponent = 0.0, exponent_in(sensor, memory)
    if isinstance(exponent, Unknown):
        return exponent
    for span in sensor_spans(sensor):
        words = memory[span]
        if isinstance(words, Unknown):
            return words
        term = any_listed(sensor, words) if sensor.is_list else sensed(sensor, _raw_in(sensor, words), exponent)
        if isinstance(term, Unknown):
            return term
        total += term
    return min(total, 1.0) if sensor.is_flag else tidy(total)


def is_released(lever: Lever, memory: Memory) -> bool:
    if lever.release is None:
        return False
    words = memory[release_span(lever, lever.release)]
    return not isinstance(words, Unknown) and lever.release.is_in(words)


def position(lever: Lever, memory: Memory) -> Value:
    exponent = exponent_in(lever, memory)
    words = memory[span_of(lever)]
    switch = memory[release_span(lever, lever.release)] if lever.release and lever.optional else words
    if isinstance(words, Unknown):
        return words
    if isinstance(switch, Unknown):
        return switch
    if isinstance(exponent, Unknown):
        return exponent
    if is_released(lever, memory):
        return Unknown("it is switched off")
    if lever.write_on:
        held = [word & (lever.mask or 0xFFFF) for word in words]
        known = held in (lever.write_on, lever.write_off)
        return float(held == lever.write_on) if known else Unknown(f"it holds the words {words}")
    raw = _raw_in(lever, words)
    if is_missing(lever, raw):
        return Absent(f"the device sends {raw}, its mark for no value")
    return scaled(lever, raw, exponent)


def encode(lever: Lever, value: float, exponent: int = 0) -> tuple[list[Frame], float]:
    """The writes that set a lever, in order, and the value that they amount to."""
    if lever.commands_on:
        return [*(lever.commands_on if value >= 0.5 else lever.commands_off), *lever.then], float(value >= 0.5)
    if lever.write_on:
        held: Value = float(value >= 0.5)
        words = lever.write_on if held else lever.write_off
    else:
        words = pack(lever, to_raw(lever, max(value, lever.floor) if lever.floor and value > 0 else value, exponent))
        held = scaled(lever, unpack(lever, words), exponent)
    address = lever.written_at - len(lever.before)
    first = Frame(address=address, words=[*lever.before, *words, *lever.after], mask=lever.mask)
    return [first, *lever.then], value if isinstance(held, Unknown) else held


@dataclass
class Block:
    """One read request."""

    table: Table
    start: int
    end: int
    spans: list[Span]

    @classmethod
    def of(cls, span: Span) -> "Block":
        return cls(*span, [span])

    def split(self, words: Sequence[int]) -> dict[Span, Sequence[int]]:
        return {span: words[span.start - self.start : span.end - self.start] for span in self.spans}


def blocks(spans: Iterable[Span], timing: Timing) -> list[Block]:
    """Join neighbours. A gap is bridged only by leave: many devices refuse that, and some shift the rest."""
    found: list[Block] = []
    for span in sorted(set(spans)):
        last = found[-1] if found else None
        if (
            last
            and last.table == span.table
            and span.start <= last.end + timing.max_gap
            and span.end - last.start <= timing.max_block
        ):
            last.end = max(last.end, span.end)
            last.spans.append(span)
        else:
            found.append(Block.of(span))
    return found
