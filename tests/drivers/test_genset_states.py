"""Every state that a genset's panel or inverter is documented to report has the right meaning."""

import pytest

from tests.support import registers as raw
from tests.support.field import entry

OK, WARNING, SHUTDOWN, TRIP, UNUSED = 1, 2, 3, 4, 15


async def meanings(server, poll, profile, unit, states, quantities):
    """`states` maps a name to its registers."""
    field, seen = poll(entry(profile, server.url, "genset")), {}
    for name, registers in states.items():
        server.put(unit, registers)
        good = await field.run(10, every=10)
        seen[name] = tuple(good.get(f"genset_{quantity}") for quantity in quantities)
    return seen


async def test_the_states_of_a_sunny_island(server, poll):
    still, turning, faulted, resting = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)
    expected = {303: still, 1788: still, 1392: faulted, 1796: faulted, 1787: resting, 1795: resting}
    expected |= dict.fromkeys((1789, 1790, 1791, 1792, 1793, 1794), turning) | {0x00FFFFFD: (None, None, None)}
    states = {code: {30917: list(divmod(code, 0x10000))} for code in expected}
    assert await meanings(server, poll, "sma-sunny-island", 3, states, ("on", "fault", "resting")) == expected


async def test_the_states_of_victrons_generator_service(server, poll):
    expected = {(state, 0): (int(state in (1, 2, 3)), 0, 1, 0) for state in range(5)}
    expected |= {(5, 0): (0, 1, 1, 1), (10, 1): (0, 0, 0, 0), (10, 2): (0, 1, 1, 0)}
    states = {codes: {3506: [*codes, 0]} for codes in expected}
    assert await meanings(server, poll, "victron-generator", 1, states, ("on", "fault", "auto", "low_fuel")) == expected


async def test_a_dse_panel_takes_a_remote_start_in_both_automatic_modes(server, poll):
    seen = await meanings(server, poll, "dse-gencomm", 10, {mode: {772: mode} for mode in range(8)}, ("auto",))
    assert [mode for mode, (auto,) in seen.items() if auto] == [1, 4]


async def test_a_comap_panel_has_a_fault_when_it_is_not_ready_and_none_while_it_stops(server, poll):
    seen = await meanings(server, poll, "comap-intelilite4", 1, {n: {1298: n} for n in range(18)}, ("fault",))
    assert [state for state, (fault,) in seen.items() if fault] == [2]


@pytest.mark.parametrize(("start", "count"), [(2049, 25), (39425, 11), (39425, 15), (39425, 20), (39425, 39)])
async def test_a_shutdown_or_a_trip_anywhere_in_a_dse_panels_alarms_is_a_fault(server, poll, start, count):
    def alarms(*last):
        return {start: [0x1111] * (count - 1) + [int("".join(f"{code:x}" for code in last), 16)]}

    server.put(10, raw.DSE_STOPPED)
    states = {
        "none": alarms(OK, OK, UNUSED, 0),
        "warning": alarms(WARNING, OK, OK, WARNING),
        "shutdown": alarms(OK, OK, OK, SHUTDOWN),
        "trip": alarms(TRIP, OK, UNUSED, UNUSED),
        "reset": alarms(UNUSED, UNUSED, UNUSED, UNUSED),
    }
    seen = await meanings(server, poll, "dse-gencomm", 10, states, ("fault",))
    assert [name for name, (fault,) in seen.items() if fault != 0] == ["shutdown", "trip"]
    assert sum(address in (2049, 39425) for _, _, address, _ in server.requests) <= 4 + len(states)
