"""Finding the units on one Modbus bus. Nothing is written."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

from drivers.device import MODBUS_RTU, MODBUS_TCP, Address, Device, DeviceError, Refused, Silent
from drivers.modbus.link import Link, NoSuchUnit
from drivers.modbus.registers import Span
from drivers.points import Table
from drivers.profile import Timing
from service.field.fits import SUNSPEC, Fit, fits, keys, look, profiles

USUAL_WAIT_S, SHORT_WAIT_S, CONNECT_WAIT_S = 0.5, 0.1, 3.0
REQUEST_AND_REPLY_BITS = 11 * (8 + 9 + 7)  # on a serial line, with the silences after them
DIRECT = (0, 255)  # ids by which a TCP device answers for itself, often beside its own
NEARLY_ALL = 200  # so many ids that answer are a gateway or one device, and not so many devices
MORE_TRIES = 2  # at a usual id, since some devices are silent at an address that they lack


@dataclass
class FoundUnit:
    unit: int
    devices: list[Fit]
    also_fit: list[str] = field(default_factory=list)
    on_every_id: bool = False


class _Reader(Link):
    """Asks for each block once, and notes how slowly the bus answers."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._answers: dict[tuple[int, Table, int, int], list[int] | DeviceError] = {}
        self.slowest_s = 0.0

    async def read(self, device: Device, table: Table, start: int, end: int) -> list[int]:
        key = device.unit, table, start, end
        if key not in self._answers:
            started_s = time.monotonic()
            answer = self._answers[key] = await self._answer(device, Span(table, start, end))
            if isinstance(answer, list | Refused | NoSuchUnit):
                self.slowest_s = max(self.slowest_s, min(time.monotonic() - started_s, device.timing.timeout_s))
        if isinstance(answer := self._answers[key], DeviceError):
            raise answer.with_traceback(None)
        return answer

    async def _answer(self, device: Device, span: Span) -> list[int] | DeviceError:
        """Only a bus that cannot be reached raises. Connecting may take longer than a short wait for an answer."""
        await self._connected(_unit(device.address, device.unit, CONNECT_WAIT_S))
        try:
            return await super().read(device, *span)
        except (Refused, Silent) as error:
            return error
        except DeviceError as error:  # such as a reply of the wrong length
            return Refused(str(error))


def all_units(address: Address) -> list[int]:
    """On a serial line, 0 is a broadcast and the ids above 247 are reserved."""
    return [*range(1, 248), *(DIRECT if address.scheme == MODBUS_TCP else ())]


async def scan(address: Address, units: Sequence[int], timeout_s: float | None) -> list[FoundUnit]:
    """Raises DeviceError if the bus cannot be reached."""
    reader = _Reader(address)
    usual = {*range(1, 11), 126, *DIRECT, *(profile.unit for profile in profiles().values())}
    line_s = REQUEST_AND_REPLY_BITS / address.baud if address.scheme == MODBUS_RTU else 0.0

    def unit_at(number: int, least_s: float = USUAL_WAIT_S) -> Device:
        return _unit(address, number, timeout_s or min(max(least_s + line_s, 2 * reader.slowest_s), 10.0))

    try:
        answering = []
        for number in sorted(units, key=lambda number: number not in usual):
            if await _answers(reader, unit_at(number, USUAL_WAIT_S if number in usual else SHORT_WAIT_S)):
                answering.append(number)
        alike: list[int] = []
        if len(answering) >= NEARLY_ALL:
            answering, alike = await _sorted_out(reader, [unit_at(number) for number in answering], usual)
        found = [FoundUnit(number, *await fits(reader, unit_at(number))) for number in sorted(answering)]
        if alike and (everywhere := await fits(reader, unit_at(alike[0])))[0]:
            own = profiles()[everywhere[0][0].profile].unit
            found.append(FoundUnit(own if own in alike else alike[0], *everywhere, on_every_id=True))
        return _without_aliases(found)
    finally:
        reader.close()


def _unit(address: Address, number: int, timeout_s: float) -> Device:
    return Device(str(number), address, number, {}, {}, timing=Timing(timeout_s=timeout_s))


@cache
def _screen() -> list[Span]:
    """A register of each profile, SunSpec's marker first."""
    return list(dict.fromkeys([*keys(SUNSPEC), *(keys(name)[0] for name in profiles())]))


async def _answers(reader: _Reader, unit: Device) -> bool:
    """A refusal is an answer too. A gateway that denies the unit at once may mean only that one address."""
    own = [keys(name)[0] for name, profile in profiles().items() if profile.unit == unit.unit and name != SUNSPEC]
    silences = MORE_TRIES if own else 0
    for span in dict.fromkeys([keys(SUNSPEC)[0], *sorted(set(own)), *_screen()]):
        started_s = time.monotonic()
        try:
            await reader.read(unit, *span)
        except Refused:
            pass
        except Silent as error:
            silences -= not isinstance(error, NoSuchUnit) or time.monotonic() - started_s > SHORT_WAIT_S
            if silences < 0:
                return False
            continue
        return True
    return False


async def _sorted_out(reader: _Reader, units: list[Device], usual: set[int]) -> tuple[list[int], list[int]]:
    """Of a bus that answers for every id: the ids that stand out, and those that answer alike."""

    async def pattern(unit: Device) -> tuple[bool | None, ...]:
        """For each register, whether it holds anything but zeros. None where it is not given."""
        found = [await look(reader, unit, span) for span in _screen()]
        return tuple(None if words is None else any(words) for words in found)

    patterns = {unit.unit: await pattern(unit) for unit in units[-3:]}
    is_one_device = len(set(patterns.values())) == 1 and any(patterns[units[-1].unit])
    for unit in units:
        patterns[unit.unit] = (
            patterns[units[-1].unit] if is_one_device and unit.unit not in usual else await pattern(unit)
        )
    [(common, _)] = Counter(patterns.values()).most_common(1)
    numbers = [unit.unit for unit in units]
    return [n for n in numbers if patterns[n] != common], [n for n in numbers if patterns[n] == common]


def _without_aliases(found: list[FoundUnit]) -> list[FoundUnit]:
    own = [[fit.profile for fit in one.devices] for one in found if one.unit not in DIRECT]
    kept = []
    for one in found:
        names = [fit.profile for fit in one.devices]
        if one.unit not in DIRECT or names not in own:
            kept.append(one)
            own.append(names)
    return kept
