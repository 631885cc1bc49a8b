"""An event as a row of its table."""

from typing import Any

from service.codes import EventCode, Parameters
from service.words.events import event_wording


def event_row(code: EventCode, parameters: Parameters) -> dict[str, Any]:
    """All columns but the time. The message is the English of the day on which the event happened."""
    kind, level, message = event_wording(code, parameters)
    return {"level": level, "kind": kind, "message": _text(message)}


def _text(text: str) -> str:
    """As any database takes it: without NUL characters and lone surrogates."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()
