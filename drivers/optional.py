"""When to ask a device for the optional readings that it has not been giving."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.device import Device
from drivers.values import Unknown, Value

POLLS_SKIPPED = (0, 30, 600)  # after one miss, which may be a lost frame; after two; and after more


@dataclass
class _Missing:
    value: Unknown
    misses: int
    polls_to_skip: int


class OptionalReadings:
    """Backs off from each optional reading that has no value, so that a register which is not there costs no time."""

    def __init__(self) -> None:
        self._missing: dict[tuple[str, str], _Missing] = {}

    def skipped(self, device: Device) -> dict[str, Unknown]:
        """The series that this poll leaves out, each with the reason why it was last unknown."""
        return {
            series: missing.value
            for (owner, series), missing in self._missing.items()
            if owner == device.name and missing.polls_to_skip
        }

    def finish(self, device: Device, found: Mapping[str, Value]) -> dict[str, Value]:
        """The values of a poll that `found` these. A reading that takes its default has missed all the same."""
        values = device.finish(found)
        for series, final in values.items():
            value = found[series] if isinstance(found[series], Unknown) else final
            key = device.name, series
            missing = self._missing.get(key)
            if missing and missing.polls_to_skip:
                missing.polls_to_skip -= 1
            elif isinstance(value, Unknown) and device.readings[series].optional:
                misses = min(missing.misses + 1 if missing else 1, len(POLLS_SKIPPED))
                self._missing[key] = _Missing(value, misses, POLLS_SKIPPED[misses - 1])
            elif missing:
                del self._missing[key]
        return values
