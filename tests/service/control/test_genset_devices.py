"""Gensets behind devices that are no panels: an inverter with a minimum stop time, and a bare relay."""

from service.control.sequence import Phase
from tests.support.sites import make_site
from tests.support.stepped import VendorIsland
from tests.support.vendors import URL, vendor_site

RELAY = [
    {"name": "gx", "profile": "victron-gx", "url": URL, "assets": ["load", "pv", "battery", "genset"]},
    {"name": "relay", "profile": "kmtronic-relay", "url": URL, "assets": ["genset"], "channel": 2},
]


def test_a_start_waits_out_a_sunny_islands_lock_and_counts_no_failure(database):
    island = VendorIsland(vendor_site("sunny-island", genset={"min_run_minutes": 0}), database, step_s=10)
    island.plan(genset_kw=15, genset_on=1)
    island.until(lambda: island.phase() == Phase.RUNNING, 600)
    island.plan()
    island.until(lambda: island.phase() == Phase.STOPPED, 1800)
    island.plan(genset_kw=15, genset_on=1)
    phases = set()
    waited_s = island.until(lambda: phases.add(island.phase()) or island.phase() == Phase.RUNNING, 1500)
    assert waited_s > 800  # the Island's lock is 900 s
    assert phases <= {Phase.STOPPED, Phase.STARTING, Phase.WARMING_UP, Phase.CONNECTING, Phase.RUNNING}


def test_a_genset_that_its_inverter_will_lock_runs_until_the_battery_can_bridge_the_lock(database):
    site = vendor_site("sunny-island", battery={"capacity_kwh": 60, "initial_soc": 0.41})
    island, lowest = VendorIsland(site, database, step_s=10, load_kw=12), 1.0
    island.plan()
    island.until(lambda: island.phase() == Phase.RUNNING, 600)
    for _ in range(2 * 360):
        island.step()
        lowest = min(lowest, island.plant.battery.soc)
    assert (island.plant.totals.genset_starts > 1, lowest > 0.385) == (True, True)


def test_a_genset_on_a_relay_starts_and_stops(database):
    island = VendorIsland(make_site(device=RELAY), database, step_s=10)
    island.plan(genset_kw=15, genset_on=1)
    island.until(lambda: island.phase() == Phase.RUNNING and island.plant.readings["genset_kw"] > 10, 600)
    island.plan()
    island.until(lambda: island.phase() == Phase.STOPPED, 3600)
    assert (island.run(300)["genset_on"], island.alarm("genset:genset")) == (0, "")


def test_a_genset_on_a_relay_that_does_not_start_is_found_out_by_its_meter(database):
    island = VendorIsland(make_site(device=RELAY), database, step_s=10)
    island.faults.genset["genset"].tripped = True
    island.plan(genset_kw=15, genset_on=1)
    island.until(lambda: island.phase() == Phase.LOCKED_OUT, 3600)
    assert "without giving power" in island.alarm("genset:genset")
    assert island.run(20)["genset_on"] == island.plant.setpoints["genset_on"] == 0
