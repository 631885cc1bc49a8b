"""Values to and from 16-bit registers, and the blocks in which to read them."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.profile import STRUCT_FORMATS, Frame, Lever, Point, Sensor, Table, Timing
from drivers.values import Unknown, Value, scaled, sensed, tidy, to_raw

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


def frame_span(frame: Frame) -> Span:
    return Span("holding", frame.address, frame.address + len(frame.words))


def sensor_spans(sensor: Sensor) -> list[Span]:
    return [span_of(sensor), *(Span(sensor.table, address, address + sensor.words) for address in sensor.plus)]


def lever_spans(lever: Lever) -> list[Span]:
    """What shows the lever's position."""
    return [span_of(lever), *([frame_span(lever.release)] if lever.release else [])]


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
        term = words if isinstance(words, Unknown) else sensed(sensor, _raw_in(sensor, words), exponent)
        if isinstance(term, Unknown):
            return term
        total += term
    return min(total, 1.0) if sensor.is_flag else tidy(total)


def is_released(lever: Lever, memory: Memory) -> bool:
    return lever.release is not None and memory[frame_span(lever.release)] == lever.release.words


def position(lever: Lever, memory: Memory) -> Value:
    words, exponent = memory[span_of(lever)], exponent_in(lever, memory)
    if isinstance(words, Unknown):
        return words
    if isinstance(exponent, Unknown):
        return exponent
    if is_released(lever, memory):
        return Unknown("it is switched off")
    if lever.write_on:
        known = words in (lever.write_on, lever.write_off)
        return float(words == lever.write_on) if known else Unknown(f"it holds the words {words}")
    return scaled(lever, _raw_in(lever, words), exponent)


def encode(lever: Lever, value: float, exponent: int = 0) -> tuple[list[Frame], float]:
    """The writes that set a lever, in order, and the value that they amount to."""
    if lever.write_on:
        held: Value = float(value >= 0.5)
        words = lever.write_on if held else lever.write_off
    else:
        words = pack(lever, to_raw(lever, value, exponent))
        held = scaled(lever, unpack(lever, words), exponent)
    first = Frame(address=(lever.address or 0) - len(lever.before), words=[*lever.before, *words, *lever.after])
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
