"""Sun that is held back is recorded as curtailed, and not as weak."""

import pytest

from service.field.recorder import history_row
from service.store import queries
from tests.support.sites import MIDNIGHT, make_site
from tests.support.stepped import RealisticIsland, VendorIsland
from tests.support.vendors import vendor_site

UNREPORTED = ["read pv_available_kw"]


def row(island):
    return history_row(island.site, island.service.control.estimate)


def fill(island):
    island.plant.battery.soc = 0.999


def taper(island):
    island.plant.battery.soc = 0.985


def limit_charge(island):
    island.service.operator.override("battery_charge_limit_kw", 5, 3600, "test")


def lower_bms_limit(island):
    island.faults.charge_max_kw = 5


@pytest.mark.parametrize(
    ("vendor", "hold_back"),
    [("victron", fill), ("victron", taper), ("victron", limit_charge), ("deye", fill), ("deye", lower_bms_limit)],
)
def test_dc_solar_that_is_held_back_is_curtailed_and_no_weak_sun(database, vendor, hold_back):
    island = VendorIsland(vendor_site(vendor, battery={"chemistry": None}), database, step_s=1, load_kw=4, pv_kw=24)
    island.run(10)
    assert (row(island)["pv_kw"], row(island)["curtailed_kw"]) == (pytest.approx(24, rel=0.04), 0)
    hold_back(island)
    truly_kw = island.run(15)["curtailed_kw"]
    assert (truly_kw > 5, "pv_kw" in row(island)) == (True, False)
    assert row(island)["curtailed_kw"] == pytest.approx(truly_kw, rel=0.2)
    assert "pv_available_kw" not in island.service.recorder.unconstrained(island.service.control.estimate.values)


def test_so_is_ac_solar_that_the_frequency_holds_back_for_a_limit_that_nothing_reports(database):
    without = [*UNREPORTED, "set pv_limit_kw", "read battery_charge_max_kw"]
    island = RealisticIsland(make_site(), database, without, load_kw=4, pv_kw=24)
    island.run(10)
    lower_bms_limit(island)
    island.run(10)
    assert ("pv_kw" in row(island), row(island)["curtailed_kw"]) == (False, pytest.approx(15, rel=0.2))


def test_a_solar_charger_that_says_so_is_believed_either_way(database):
    site = vendor_site("victron", battery={"chemistry": None})
    charger = site.device[0].model_copy(update={"name": "mppt", "profile": "victron-solar", "assets": ["pv"]})
    island = VendorIsland(site.model_copy(update={"device": [*site.device, charger]}), database, load_kw=4, pv_kw=6)
    island.plant.battery.soc = 0.97
    island.run(10)
    assert row(island)["pv_kw"] == pytest.approx(6, rel=0.04)
    island.plant.battery.soc, island.weather["pv_kw"] = 0.5, 24
    lower_bms_limit(island)  # which no device on this site reads
    island.run(10)
    assert "pv_kw" not in row(island)


async def test_the_history_keeps_weak_sun_and_has_a_gap_for_sun_that_was_held_back(database):
    site = vendor_site("victron", battery={"chemistry": None}, planning={"step_minutes": 15})
    island = VendorIsland(site, database, step_s=15, load_kw=4, pv_kw=3)
    fill(island)
    island.run(900)
    island.weather["pv_kw"] = 24
    island.plan(pv_kw=22)
    island.run(1830)
    await island.service.journal.flush()
    series = queries.history(database, ["pv_kw", "curtailed_kw"], MIDNIGHT, site.planning.step, 3).series
    assert series["pv_kw"] == [pytest.approx(3, rel=0.04), None, None]
    assert series["curtailed_kw"][::2] == [0, pytest.approx(22 - 4.6, abs=0.5)]
