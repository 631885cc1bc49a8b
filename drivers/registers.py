"""Values to and from 16-bit registers, high word first, and the blocks in which to read them."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.profile import STRUCT_FORMATS, Point

MAX_BLOCK = 125


def decode(point: Point, registers: Sequence[int]) -> float | None:
    (raw,) = struct.unpack(STRUCT_FORMATS[point.type], struct.pack(f">{point.words}H", *registers))
    return point.value(raw)


def encode(point: Point, value: float) -> list[int]:
    return list(struct.unpack(f">{point.words}H", struct.pack(STRUCT_FORMATS[point.type], point.raw(value))))


@dataclass
class Block:
    table: str
    address: int
    count: int
    points: dict[str, Point]

    def decode(self, registers: Sequence[int]) -> dict[str, float | None]:
        values = {}
        for name, point in self.points.items():
            offset = (point.address or 0) - self.address
            values[name] = decode(point, registers[offset : offset + point.words])
        return values


def blocks(points: Mapping[str, Point]) -> list[Block]:
    """Join points that touch. A gap is never bridged: many devices refuse that, and some shift the rest."""
    found: list[Block] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        address, last = point.address or 0, found[-1] if found else None
        end = address + point.words
        if (
            last
            and last.table == point.table
            and address <= last.address + last.count
            and end - last.address <= MAX_BLOCK
        ):
            last.count = max(last.count, end - last.address)
            last.points[name] = point
        else:
            found.append(Block(point.table, address, point.words, {name: point}))
    return found
