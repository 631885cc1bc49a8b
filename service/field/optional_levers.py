"""Finding out, by reading alone, which of its optional setpoints a device has."""

from collections.abc import Mapping

from drivers.device import Bus, Device, DeviceError
from drivers.optional import POLLS_SKIPPED
from drivers.values import Absent, Unknown, Value
from service.site.selection import needed


class OptionalLevers:
    """A setpoint is `lacking` until its register has been read. It is looked for ever less often, like a reading."""

    def __init__(self, bus: Bus, device: Device) -> None:
        self._bus, self._device = bus, device
        # For each that has not been found: how often it has been missed, and the polls until the next look.
        self.sought = {name: (0, 0) for name, lever in device.setpoints.items() if lever.optional}
        self.lacking: set[str] = set()

    async def look(self, values: Mapping[str, Value]) -> None:
        """`values` are the device's own readings, just taken."""
        for name, (misses, polls) in tuple(self.sought.items()):
            if polls:
                self.sought[name] = misses, polls - 1
            elif await has_lever(self._bus, self._device, name, values):
                del self.sought[name]
            else:
                self.sought[name] = misses + 1, POLLS_SKIPPED[min(misses, len(POLLS_SKIPPED) - 1)]
        self.lacking = set(self.sought)


async def has_lever(bus: Bus, device: Device, name: str, values: Mapping[str, Value]) -> bool:
    if any(isinstance(values[other], Unknown) for other in needed(name, device.setpoints[name])):
        return False
    try:
        return not isinstance(await bus.read_back(device, name), Absent)
    except DeviceError:
        return False
