"""The short forms of benchmarks/soak.py, and proof that its referee can fail a controller."""

import math
import random

import pytest

from benchmarks.crash import crash
from benchmarks.mishaps import Mishaps, Schedule
from benchmarks.referee import Referee
from benchmarks.soak import build, soak


async def test_in_half_a_day_of_overlapping_faults_of_every_kind_the_referee_finds_nothing(tmp_path):
    soaked = await soak(tmp_path, days=0.5, seed=1, schedule=Schedule(0, 0, every_s=1100, longest_s=3600))
    assert set(soaked.mishaps.begun) == set(soaked.mishaps.kinds)
    assert soaked.plans["optimal"] + soaked.plans["best_effort"] > 5
    assert [str(finding) for finding in soaked.referee.findings] == []


@pytest.mark.parametrize(
    ("soc", "setpoints", "alarms", "rules"),
    [
        (0.5, {}, [], []),
        (0.005, {}, [], ["blackout without an alarm", "a genset could have ended the blackout"]),
        (0.005, {}, ["blackout"], ["a genset could have ended the blackout"]),
        (0.5, {}, ["blackout"], ["false blackout alarm"]),
        (0.5, {"mill_on": 0}, [], ["mill was shed, and could have been carried"]),
        (0.15, {}, [], ["SOC low"]),
        (0.96, {"big_on": 1}, [], ["SOC high"]),
    ],
)
def test_the_referee_judges_a_plant_whose_controller_does_nothing(database, soc, setpoints, alarms, rules):
    island, weather = build(1, database, step_s=10)
    referee = Referee(island, Mishaps(island, weather, 1, Schedule(0, math.inf)))
    island.service.control.cycle = lambda: None
    island.service.alarms.active = dict.fromkeys(alarms)
    island.plant.battery.soc, island.plant.bank.full_charges = soc, 1  # so no full charge is due
    island.plant.setpoints |= setpoints
    for _ in range(120):
        island.step()
        referee.judge()
    assert [finding.rule for finding in referee.findings] == rules


def test_after_a_kill_the_store_is_whole_and_the_service_starts_on_it_again(tmp_path):
    moments = random.Random(1)
    for _ in range(2):
        found = crash(tmp_path, after_s=moments.uniform(0, 1.5))
        assert (found.integrity, found.vanished_rows) == ("ok", 0)
