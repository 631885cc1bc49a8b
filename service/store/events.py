"""An event as a row of its table."""

import math
from collections.abc import Mapping
from typing import Any

from service.codes import EventCode, Parameter, Parameters
from service.words.events import event_wording


def event_row(code: EventCode, parameters: Parameters) -> dict[str, Any]:
    """All columns but the time. The message is stored too, so that the log keeps the words of its day."""
    kind, level, message = event_wording(code, parameters)
    row: Parameters = {"level": level, "kind": kind, "message": message, "code": code.value, "parameters": parameters}
    return {column: _storable(value) for column, value in row.items()}


def _storable(value: Parameter) -> Parameter:
    """A copy that any database takes: without NUL characters, lone surrogates, or numbers that JSON lacks."""
    if isinstance(value, str):
        return value.replace("\0", "\\0").encode(errors="backslashreplace").decode()
    if isinstance(value, Mapping):
        return {name: _storable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
