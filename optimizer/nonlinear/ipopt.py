"""The nonlinear program: the linear one as it stands, with the charge model in place of the battery's rows."""

import os
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from optimizer.arrays import Floats, Indices
from optimizer.nonlinear.linear import Place
from optimizer.nonlinear.model import ChargeModel, Course
from optimizer.nonlinear.splines import Basis
from optimizer.program import Arrays, PlanningError

# CasADi loads an OpenBLAS of its own with the first solver, under a name that threadpoolctl does not know.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

OPTIONS = {
    "option_file_name": "",  # or else it obeys an ipopt.opt in the working folder
    "print_level": 0,
    "sb": "yes",
    "max_iter": 500,
    "tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "compl_inf_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-5,
    "bound_relax_factor": 1e-10,
    # Scaling by the largest cost, which is that of shedding, would drown the prices.
    "nlp_scaling_method": "none",
    # The start is the last plan, so it is not pushed far from its bounds.
    "mu_strategy": "adaptive",
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
}


def solve(
    arrays: Arrays, place: Place, model: ChargeModel, start: tuple[Floats, Course], price: float, seconds: float
) -> Floats:
    """A local optimum, from a `start` that gives the program's columns and the cells. `price` is a typical cost."""
    (solution, course), steps = start, len(place.energy)
    bounds, voltage_sides = _bounds(arrays, place, model, course)
    kept = _needed_rows(arrays, place, bounds)
    x, soc, amps = ca.MX.sym("x", len(solution)), ca.MX.sym("soc", steps), ca.MX.sym("amps", steps, 2)
    physics, volts = _physics(model, place, x, ca.vertcat(course.soc[0, 0], soc), amps)
    linear = ca.mtimes(ca.DM(sparse.csc_matrix(arrays.matrix[kept])), x)
    program: dict[str, Any] = {
        "x": ca.vertcat(x, soc, ca.vec(amps)),
        "f": ca.dot(ca.DM(arrays.cost / price), x),
        "g": ca.vertcat(linear, physics, volts),
    }
    options: dict[str, Any] = {"print_time": False, "calc_lam_p": False, "ipopt": OPTIONS | {"max_wall_time": seconds}}
    solver = ca.nlpsol("refinement", "ipopt", program, options)
    lbx, ubx = np.hstack((bounds, np.tile([[0], [1]], steps), np.tile(np.c_[list(model.current_range_a)], 2 * steps)))
    lbg, ubg = np.hstack((arrays.sides[:, kept], np.zeros((2, physics.numel())), voltage_sides))
    x0 = np.concatenate((solution, course.soc[1], course.current_a.ravel()))
    found = solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    stats = solver.stats()
    if stats["return_status"] == "Maximum_WallTime_Exceeded":
        raise TimeoutError
    if not stats["success"]:
        raise PlanningError(f"IPOPT ended as {stats['return_status']}")
    return np.asarray(np.clip(found["x"].full()[: len(solution), 0], *bounds))


def _bounds(arrays: Arrays, place: Place, model: ChargeModel, course: Course) -> tuple[Floats, Floats]:
    """Of the columns, and of the voltages. Cells that rest beyond a voltage limit may stay there, or come back."""
    bounds, (low_v, high_v) = arrays.bounds.copy(), model.voltage_range_v
    idle_v = model.surface(course.soc, np.full_like(course.soc, model.standby_kw / model.kw_per_w / low_v))
    too_low, too_high = (idle_v < low_v).any(axis=0), (idle_v > high_v).any(axis=0)
    bounds[1, place.give[too_low]] = bounds[1, place.take[too_high]] = 0.0
    bounds[1, place.spared] = model.standby_kw
    return bounds, np.tile([np.where(too_low, -np.inf, low_v), np.where(too_high, np.inf, high_v)], 2)


def _needed_rows(arrays: Arrays, place: Place, bounds: Floats) -> np.ndarray:
    """Not the battery's, nor those with no side or no free column, which would make the Jacobian singular."""
    kept = np.isfinite(arrays.sides).any(axis=0) & (abs(arrays.matrix) @ (bounds[0] < bounds[1]) > 0)
    kept[place.carrying] = kept[place.limiting] = False
    return np.flatnonzero(kept)


def _physics(model: ChargeModel, place: Place, x: ca.MX, soc: ca.MX, amps: ca.MX) -> tuple[ca.MX, ca.MX]:
    """What must be zero, all in kW or kWh; and the voltages at the steps' starts, then at their ends."""

    def pick(columns: Indices) -> ca.MX:
        return x[columns.tolist()]

    dc_kw = -pick(place.spared)
    for curve, columns in ((model.giving, place.give), (model.taking, place.take)):
        dc_kw += ca.mtimes(_terms(curve.basis, pick(columns)), ca.DM(curve.weights))
    surface = model.surface
    sections = ca.mtimes(_terms(surface.first, soc), ca.DM(surface.weights))
    volts = ca.sum2(ca.vertcat(sections[:-1, :], sections[1:, :]) * _terms(surface.second, ca.vec(amps)))
    power = model.kw_per_w * volts * ca.vec(amps) - ca.vertcat(dc_kw, dc_kw)
    charge = model.battery.full_kwh * (soc[1:] - soc[:-1] + model.soc_per_a * ca.sum2(amps) / 2)
    rate, knots, bends = model.scale.as_spline()
    energy = rate * soc[1:] + ca.mtimes(_past(soc[1:], knots) ** 2, ca.DM(bends / 2)) - pick(place.energy)
    return ca.vertcat(power, charge, energy), volts


def _terms(basis: Basis, x: ca.MX) -> ca.MX:
    u = (x - basis.low) / (basis.high - basis.low)
    powers = ca.horzcat(ca.DM.ones(x.numel()), u, u * u, u * u * u)
    if not len(basis.knots):
        return powers
    past = _past(u, basis.knots)
    return ca.horzcat(powers, past * past * past)


def _past(x: ca.MX, knots: Floats) -> ca.MX:
    return ca.fmax(ca.repmat(x, 1, len(knots)) - ca.DM(np.tile(knots, (x.numel(), 1))), 0)
