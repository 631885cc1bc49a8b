"""From a site and its history to a nominal profile, a tube, a policy and their certificate."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Grid
from optimizer.assets.hours import DAY_MINUTES
from optimizer.exchange import scenarios
from optimizer.exchange.certificate import days_needed, days_used, doubt, removable, requirement
from optimizer.exchange.days import Days, by_minute, whole_days
from optimizer.exchange.promise import Certificate, Design, as_reservoir
from optimizer.history import History
from optimizer.program import PlanningError
from optimizer.system import System

NO_ROOM = (
    "no policy keeps the nominal exchange within the grid's limits with this battery. "
    "Raise grid.export_max_kw or grid.import_max_kw, or add storage"
)


def design(system: System, history: History, usual_load_kw: Floats | None = None) -> Design | str:
    """Or why there can be none. `usual_load_kw`, by the minute, stands in where the history has no load at all."""
    terms = system.exchange
    assert terms
    needed, needs = days_needed(terms.violation, terms.confidence), requirement(terms)
    if (minutes := by_minute(history)) is None:
        return f"{needs}, but the history has a step of {history.step.total_seconds() / 60:g} minutes"
    days = whole_days(system, minutes)
    if (count := len(days.load_kw)) < needed:
        series = ", ".join(one.series("kw") for one in system.renewables or system.load)
        weather = "; irradiance_w_m2 with ambient_c can stand in for PV" * bool(system.pv)
        return f"{needs}, but there are {count}. Add {needed - count} more of {series}{weather}"
    newest = slice(-days_used(terms.violation, terms.confidence), None)
    return design_on(system, Days(days.load_kw[newest], days.renewable_kw[newest], days.notes), usual_load_kw)


def design_on(system: System, days: Days, usual_load_kw: Floats | None = None) -> Design | str:
    """On enough `days`, taken as independent draws."""
    terms, notes, count = system.exchange, list(days.notes), len(days.load_kw)
    assert terms
    has_load = ~np.isnan(days.load_kw).any(axis=1)
    if has_load.any():
        usual_load_kw = days.load_kw[has_load].mean(axis=0)
    if usual_load_kw is None:
        return f"none of the {count} days has the load. It needs one whole day of it at least"
    if not has_load.all():
        notes.append(
            f"The load is recorded on {has_load.sum()} of the {count} days, so the certificate holds only for a load "
            "that keeps to its usual profile"
        )
    net_kw = np.where(np.reshape(has_load, (-1, 1)), days.load_kw, usual_load_kw) - days.renewable_kw
    task = make_task(system, net_kw.mean(axis=0), days.renewable_kw.mean(axis=0))
    removed = removable(count, terms.violation, terms.confidence)
    try:
        policy = scenarios.solve(task, net_kw, removed)
    except PlanningError:
        if task.base_kw.any():  # otherwise, a battery at rest is a solution
            return NO_ROOM
        raise
    if beyond := _days_beyond_limits(system.grid, net_kw + scenarios.charge_kw(task, policy, net_kw)):
        notes.append(
            f"On {beyond} days the exchange would pass the grid's limits for some minutes. "
            "The battery then takes the excess, which the certificate does not cover"
        )
    certificate = Certificate(
        violation=terms.violation,
        confidence=1 - doubt(count, removed, terms.violation),
        days=count,
        removed=removed,
        window_minutes=terms.window_minutes,
        tube_kw=max(policy.tube_kw, 0.0),
        tube_without_storage_kw=scenarios.bare_tube_kw(task, net_kw, removed),
        start_soc=sum(_soc_band(system)) / 2,
        gamma=policy.gamma,
        theta=(policy.theta_1, policy.theta_2),
        notes=notes,
    )
    return Design(
        certificate=certificate,
        usual_kw=task.usual_kw.round(6).tolist(),
        charge_kw=(task.base_kw + policy.gamma * task.shape_kw).round(6).tolist(),
        given_kw=None if task.given_kw is None else task.given_kw.tolist(),
    )


def make_task(system: System, usual_kw: Floats, renewable_kw: Floats) -> scenarios.Task:
    """The battery stores what the grid's limits leave it, and a share of the usual `renewable_kw`, as in the paper.

    With the operator's profile, that share is of what lies between the profile and the usual exchange.
    """
    grid, terms, battery = system.grid, system.exchange, as_reservoir(system)
    assert grid and terms
    possible_kw = np.clip(usual_kw, -grid.export_max_kw, grid.import_max_kw)
    if terms.profile_kw:
        given_kw = np.repeat(np.array(terms.profile_kw, float), DAY_MINUTES // len(terms.profile_kw))
        shape_kw, gamma_range = given_kw - possible_kw, (0.0, 1.0)
    else:
        given_kw, shape_kw, lit = None, renewable_kw, renewable_kw > 0
        lowest = np.max((-grid.export_max_kw - possible_kw[lit]) / shape_kw[lit], initial=-1.0)
        highest = np.min((grid.import_max_kw - possible_kw[lit]) / shape_kw[lit], initial=1.0)
        gamma_range = float(lowest), float(highest)
    low, high = _soc_band(system)
    half_kwh = (high - low) / 2 * battery.full_kwh
    return scenarios.Task(
        usual_kw=usual_kw,
        base_kw=possible_kw - usual_kw,
        shape_kw=shape_kw,
        gamma_range=gamma_range,
        given_kw=given_kw,
        window_minutes=terms.window_minutes,
        power_range_kw=(-battery.discharge_max_kw, battery.charge_max_kw),
        energy_range_kwh=(-half_kwh, half_kwh),
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
    )


def _soc_band(system: System) -> tuple[float, float]:
    battery, kept = system.storage, system.exchange and system.exchange.soc_min
    return max(battery.soc_min, kept or 0.0), battery.soc_max


def _days_beyond_limits(grid: Grid | None, grid_kw: Floats) -> int:
    assert grid
    slack_kw = 1e-6 * (grid.import_max_kw + grid.export_max_kw)
    beyond = (grid_kw > grid.import_max_kw + slack_kw) | (grid_kw < -grid.export_max_kw - slack_kw)
    return int(beyond.any(axis=1).sum())
