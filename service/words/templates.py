"""A message's template, and how its parameters are filled in."""

from collections.abc import Mapping
from datetime import timedelta
from string import Formatter

from service.codes import Parameter, Parameters

UNKNOWN = "unknown"


class Template:
    """Text with fields as `str.format` has them, such as "The battery is at {soc:.0%}".

    A parameter that is None reads "unknown", and a list is joined by commas. `phrases` gives further templates by a
    parameter's name: either one for each value that the parameter takes, or a single one for each item of a list.
    """

    def __init__(self, text: str, /, **phrases: Mapping[str, str] | str) -> None:
        self.text, self.phrases = text, phrases

    def fill(self, parameters: Parameters) -> str:
        """The message. Text within a parameter, such as a user's name, is never taken for a template."""
        return self._fill(self.text, parameters)

    def _fill(self, text: str, parameters: Parameters) -> str:
        return "".join(
            literal + (self._field(name, parameters[name], spec or "", parameters) if name else "")
            for literal, name, spec, _ in Formatter().parse(text)
        )

    def _field(self, name: str, value: Parameter, spec: str, parameters: Parameters) -> str:
        phrases = self.phrases.get(name, {})
        if value is None:
            return UNKNOWN
        if isinstance(value, list | tuple):
            return ", ".join(self._field(name, item, spec, parameters) for item in value)
        if isinstance(phrases, str) and isinstance(value, Mapping):
            return self._fill(phrases, value)
        if isinstance(phrases, Mapping) and isinstance(value, str) and value in phrases:
            return self._fill(phrases[value], parameters)
        return _format(value, spec)


def _format(value: Parameter, spec: str) -> str:
    """Beyond Python's own formats, seconds can be written as a `duration` (90 s, 30 min) or a `span` (1:30:00)."""
    if spec == "duration" and isinstance(value, int | float):
        return f"{value:g} s" if value % 60 else f"{value / 60:g} min"
    if spec == "span" and isinstance(value, int | float):
        return str(timedelta(seconds=round(value)))
    return format(value, spec)
