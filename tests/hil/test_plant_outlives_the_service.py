"""The service is killed at any moment, on each vendor's plant, which then has three days on its own rule."""

import math
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from service.site.abilities import Residue, abilities
from tests.support.sites import MIDNIGHT
from tests.support.stepped import VendorIsland
from tests.support.vendors import DEVICES, vendor_site

DAY_S, UNATTENDED_STEP_S = 86400, 180
PLANTS = {name: (name, {}) for name in DEVICES}
PLANTS["victron-vebus"] = "victron", {"victron-vebus": ["genset"], "victron-solar": ["pv"]}


@dataclass(frozen=True)
class LastHour:
    """What the service was doing. It is killed after `cycles` of 15 s."""

    hour: int
    soc: float
    cycles: int
    genset_kw: float = 0.0  # in the plan
    curtailed_kw: float = 0.0
    bms_refuses: bool = False  # to be charged, until the kill
    override: tuple[str, float] | None = None


last_hours = st.builds(
    LastHour,
    hour=st.integers(0, 23),
    soc=st.sampled_from([0.15, 0.25, 0.45, 0.6, 0.89, 0.93, 0.99]),
    cycles=st.integers(1, 160),
    genset_kw=st.sampled_from([0.0, 1.0, 6.0, 20.0]),
    curtailed_kw=st.sampled_from([0.0, 30.0]),
    bms_refuses=st.booleans(),
    override=st.none() | st.tuples(st.sampled_from(["battery_charge_limit_kw", "pv_limit_kw"]), st.just(0.0)),
)


class Village:
    """168 kWh a day, and 206 kWh of sun. From `dull_from_s` on, one day has a tenth of that, and needs the genset."""

    dull_from_s = math.inf

    def at(self, moment):
        seconds = (moment - MIDNIGHT).total_seconds()
        hour, dull = seconds / 3600 % 24, 0 <= seconds - self.dull_from_s < DAY_S
        sun = max(math.sin((hour - 6) * math.pi / 12), 0) * (0.1 if dull else 1)
        load_kw = 7 + 3 * math.cos((hour - 19) * math.pi / 12)
        return {"load_kw": load_kw, "pv_kw": 27 * sun, "ambient_c": 25, "irradiance_w_m2": 1000 * sun}


def run_until_killed(plant_name, last, database):
    vendor, more = PLANTS[plant_name]
    island = VendorIsland(vendor_site(vendor, more_devices=more, genset={"min_load": 0.3}), database, step_s=15)
    island.weather, island.clock.elapsed_s, island.plant.battery.soc = Village(), 3600.0 * last.hour, last.soc
    island.restart()
    island.plan(genset_kw=last.genset_kw, genset_on=float(last.genset_kw > 0), curtailed_kw=last.curtailed_kw)
    if last.override and last.override[0] in island.service.equipment.override_ranges(island.site):
        island.service.operator.override(*last.override, duration_s=3600, by="the night shift")
    island.faults.charge_max_kw = 0 if last.bms_refuses else math.inf
    island.run(15 * last.cycles)
    island.faults.charge_max_kw = math.inf
    return island


@pytest.mark.parametrize("plant_name", PLANTS)
@settings(max_examples=2, phases=[Phase.explicit, Phase.generate], suppress_health_check=list(HealthCheck))
@given(last=last_hours)
@example(last=LastHour(hour=12, soc=0.93, cycles=40, curtailed_kw=30))  # the battery is above soc_max
@example(last=LastHour(hour=10, soc=0.6, cycles=40, genset_kw=6))  # the genset's target is below the load
def test_the_plant_gets_through_three_days_and_its_battery_still_charges(plant_name, database, last):
    island = run_until_killed(plant_name, last, database)
    plant, lost_kwh = island.plant, island.plant.totals.unserved_kwh
    island.clock.step_s, island.weather.dull_from_s = UNATTENDED_STEP_S, island.clock.elapsed_s + DAY_S
    highest_socs, charged = [0.0] * 3, [0.0] * 3
    for step in range(3 * DAY_S // UNATTENDED_STEP_S):
        day, before = step * UNATTENDED_STEP_S // DAY_S, plant.battery.soc
        island.step_unattended()
        highest_socs[day] = max(highest_socs[day], plant.battery.soc)
        charged[day] += max(plant.battery.soc - before, 0)

    assert (plant.blackouts, plant.totals.unserved_kwh - lost_kwh) == ([], pytest.approx(0, abs=0.01))
    for sunny in (0, 2):  # a limit that an operator had lowered may leave the battery a slow charge
        assert highest_socs[sunny] > 0.8 or (last.override and charged[sunny] > 0.15), plant.setpoints
    if plant.setpoints["genset_on"]:
        left = {one.series: one.residue for one in abilities(island.site, island.devices).leftovers}
        assert not any(one.setpoints["genset_on"].expires_s for one in island.devices if "genset_on" in one.setpoints)
        assert left["genset_on"] == Residue.START_REQUEST
    else:
        assert plant.rule.starts >= 1 and (last.override or plant.totals.genset_hours < 30)
