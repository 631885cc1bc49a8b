"""A SunSpec register map, laid out from the SunSpec Alliance's own model definitions."""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from drivers.device import Device
from drivers.modbus.registers import Span
from drivers.modbus.sunspec import BASES, COMMON, END, MARKER, Chain
from drivers.points import Point

REPEATED_ONCE = (302, 303)  # models that are nothing but a repeating group
NOT_IMPLEMENTED = {"int": 0x8000, "sunssf": 0x8000, "pad": 0x8000, "float": 0x7FC0, "acc": 0, "string": 0}


@cache
def _blank(model: int) -> tuple[int, ...]:
    """The model's registers with every point marked as not implemented."""
    group = json.loads((files("sunspec2") / f"models/json/model_{model}.json").read_text())["group"]
    words: list[int] = []
    for part in (
        group,
        *(inner for inner in group.get("groups", ()) if "count" not in inner or model in REPEATED_ONCE),
    ):
        for point in part["points"]:
            first = NOT_IMPLEMENTED.get(point["type"].rstrip("0123456789"))
            words += [0xFFFF] * point["size"] if first is None else [first, *[0] * (point["size"] - 1)]
    return model, len(words) - 2, *words[2:]


def _text(text: str) -> list[int]:
    data = text.encode()[:32].decode(errors="ignore").encode().ljust(32, b"\0")
    return [int.from_bytes(data[index : index + 2]) for index in range(0, 32, 2)]


def lay_out(device: Device) -> tuple[Chain, dict[int, int]]:
    """The models that the device's points prefer, and the registers that hold them."""
    choices: list[Sequence[Point]] = [*device.reading_choices.values(), *device.setpoint_choices.values()]
    points = [point for one in choices for point in [point for point in one if not point.manufacturer][:1]]
    words, models = [*MARKER], {}
    for model in sorted({COMMON, *(point.models[0] for point in points)}):
        block = list(_blank(model))
        if model == COMMON:
            block[2:34], block[50:66] = _text("gridhelm") + _text("simulator"), _text(device.name)
        models[model] = Span("holding", BASES[0] + len(words), BASES[0] + len(words) + len(block))
        words += block
    return Chain(models), dict(enumerate([*words, END, 0], start=BASES[0]))
