"""The short forms of benchmarks/soak.py."""

import random

from benchmarks.crash import crash
from benchmarks.soak import soak


async def test_a_day_of_random_faults_breaks_no_limit_and_loses_no_load_that_could_be_served(tmp_path):
    soaked = await soak(tmp_path, days=1, seed=2, fault_every_s=4500)
    assert len(soaked.faults) == 11, "every kind of fault was met"
    assert soaked.plans["optimal"] + soaked.plans["best_effort"] > 5
    assert (+soaked.referee.breaches, soaked.referee.avoidable_kwh) == ({}, 0)


def test_after_a_kill_the_store_is_whole_and_the_service_starts_on_it_again(tmp_path):
    moments = random.Random(1)
    for _ in range(2):
        found = crash(tmp_path, after_s=moments.uniform(0, 1.5))
        assert (found.integrity, found.vanished_rows) == ("ok", 0)
