"""A profile of format 2 keeps its meaning. The files in format-2 never change."""

from pathlib import Path

from tests.support.field import connected, entry

FILES = Path(__file__).with_name("format-2")


async def test_the_profile_still_means_the_same(server):
    server.put(1, {0: [0xFFFC, 2000, 0x1111, 0x1311, 2, 0], 11: [0, 0x0F2F, 0, 0, 0x0001], 110: 0})
    hybrid = entry("profile.toml", server.url, "pv", "battery", "genset", "load")
    async with connected(hybrid, folder=FILES) as (bus, device):
        read = await bus.read(device)
        for name in device.setpoints:
            await bus.write(device, name, 1)
    assert read == {"pv_kw": 1.996, "pv_more_kw": 2, "genset_fault": 1, "genset_auto": 1, "genset_phases": 3}
    written = [(110, 2), (12, 0x0F1F), (11, 1), (13, 1), (14, 5), (14, 6), (15, 0x0101)]
    assert [(address, word) for _, _, address, (word,) in server.writes] == written
    assert [lever.flash for lever in device.setpoints.values()] == [True, False, True, True]
    assert not device.setpoints["battery_charge_limit_kw"].holds_back_dc_pv
