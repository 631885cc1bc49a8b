"""Plans that start from the last one."""

import gc
import weakref
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from optimizer.planner.memory import Hints, Memory
from optimizer.planner.solve import make_plan
from optimizer.program import Program
from tests.support import monte_carlo
from tests.support.sites import ALL_FOUR, CELLS, EVERY_SUPPLY, LIMITED, TANK, WEAK_GRID, make_day, make_site


def later(outlook, hours):
    mean = {name: np.roll(values, -hours) for name, values in outlook.mean.items()}
    covariance = {name: np.roll(matrix, (-hours, -hours), (0, 1)) for name, matrix in outlook.covariance.items()}
    return replace(outlook, start=outlook.start + timedelta(hours=hours), mean=mean, covariance=covariance)


def remembering(site, outlook):
    memory = Memory()
    make_plan(site, outlook, memory=memory)
    return memory


@pytest.mark.parametrize("sun", [0.5, 1.3], ids=["the same weather", "other weather"])
def test_a_plan_from_memory_is_as_cheap_and_as_true_as_one_from_nothing(sun):
    site = make_site(battery=ALL_FOUR)
    outlook = later(make_day(site, sun=0.5), 1)
    plan = make_plan(site, outlook, memory=remembering(site, make_day(site, sun=sun)))
    truth = monte_carlo.probabilities(site, outlook, *monte_carlo.controls_of(plan.series), draws=50_000)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(make_plan(site, outlook).cost, rel=0.01)
    assert plan.probability == pytest.approx(truth, abs=0.01)


def test_memory_saves_rounds(monkeypatch):
    site, rounds, solve = make_site(battery=ALL_FOUR), [], Program.solve
    day = make_day(site, sun=0.5)
    memory = remembering(site, day)
    monkeypatch.setattr(Program, "solve", lambda program: rounds.append(program) or solve(program))
    make_plan(site, later(day, 1), memory=memory)
    make_plan(site, later(day, 1))
    assert rounds.count(rounds[0]) < rounds.count(rounds[-1])


@pytest.mark.parametrize("hours", [-1, 12])
def test_a_memory_from_another_time_is_not_used(hours):
    site = make_site(battery=ALL_FOUR)
    outlook = later(make_day(site), hours)
    assert make_plan(site, outlook, memory=remembering(site, make_day(site))) == make_plan(site, outlook)


def test_a_memory_of_another_plant_or_horizon_does_no_harm():
    site = make_site(risk={"method": "none"})
    for other in (make_site(**EVERY_SUPPLY | {"wind": []}), make_site(planning={"horizon_hours": 6})):
        plan = make_plan(site, make_day(site, sun=0.5), memory=remembering(other, make_day(other)))
        assert plan.cost == pytest.approx(make_plan(site, make_day(site, sun=0.5)).cost)


def test_an_empty_battery_is_not_held_to_the_losses_that_the_last_plan_had_in_the_night():
    site = make_site(battery={"capacity_kwh": None, "cells": CELLS}, genset=[], risk={"recourse": True})
    day = make_day(site)
    plan = make_plan(site, later(day, 1), {"battery_soc": 0.2}, memory=remembering(site, day))
    assert plan.series["shed_kw"][:5] == pytest.approx(day.mean["load_kw"][1:6], abs=1e-3)


def test_a_start_from_memory_that_fails_is_made_again_from_nothing():
    site = make_site(battery=ALL_FOUR)
    outlook, memory = make_day(site), Memory()
    memory.keep(outlook.start, site.planning, Hints({"controls": np.full((2, 24), np.nan)}))
    assert make_plan(site, outlook, memory=memory) == make_plan(site, outlook)


@pytest.mark.parametrize("recourse", [False, True])
@pytest.mark.parametrize(
    "tables", [{"battery": ALL_FOUR}, {"battery": LIMITED}, {"grid": WEAK_GRID, "hydrogen": [TANK]}]
)
def test_a_finished_plan_frees_its_problem_without_the_garbage_collector(monkeypatch, tables, recourse):
    site = make_site(risk={"recourse": recourse}, genset={"min_load": 0.3}, planning={"horizon_hours": 6}, **tables)
    outlook, programs, solve = make_day(site), weakref.WeakSet(), Program.solve
    make_plan(site, outlook)  # compiling leaves garbage of its own
    monkeypatch.setattr(Program, "solve", lambda program: programs.add(program) or solve(program))
    gc.disable()
    try:
        make_plan(site, outlook, memory=Memory())
        assert not programs
    finally:
        gc.enable()
