"""A promise as the planner sees it, step by step."""

from dataclasses import replace

import numpy as np

from optimizer.exchange.promise import MINUTE, PROMISED, TUBE, Promise, as_reservoir, minute_of_day
from optimizer.forecast.outlook import Outlook
from optimizer.plan import State
from optimizer.system import System

BY_POLICY = "grid_by_policy_kw"  # the exchange if the forecast comes true


def with_promise(system: System, outlook: Outlook, state: State, promise: Promise | None) -> Outlook:
    """Later days get the promises that they would be given if the forecast came true."""
    if promise is None:
        return outlook
    planning, zone, design, battery = system.planning, system.site.zone, promise.design, as_reservoir(system)
    net_kw = sum(outlook.mean[load.series("kw")] for load in system.load) - sum(
        (np.minimum(outlook.mean[one.series("kw")], one.rated_kw) for one in system.renewables),
        np.zeros(planning.steps),
    )
    soc, feedback = state.get(battery.series("soc"), battery.initial_soc), sum(design.certificate.theta)
    rows = np.empty((planning.steps, planning.step_minutes, 3))
    for step, row in enumerate(rows):
        for index in range(planning.step_minutes):
            local = (outlook.start + step * planning.step + index * MINUTE).astimezone(zone)
            if local.date() != promise.day:
                promise = Promise.make(system, design, local, soc)
            minute, step_kw = minute_of_day(local), net_kw.item(step)
            charge_kw = promise.charge_kw(minute, (None, None)) + feedback * (design.usual_kw[minute] - step_kw)
            row[index] = promise.nominal_kw(minute), promise.tube_kw(minute), step_kw + charge_kw
        charge_kw = row[:, 2].mean() - net_kw[step]
        stored_kw = charge_kw * (battery.charge_efficiency if charge_kw > 0 else 1 / battery.discharge_efficiency)
        soc = min(max(soc + stored_kw * planning.step_h / battery.full_kwh, battery.soc_min), battery.soc_max)
    known = dict(zip((PROMISED, TUBE, BY_POLICY), rows.mean(axis=1).T, strict=True))
    return replace(outlook, known=outlook.known | known)
