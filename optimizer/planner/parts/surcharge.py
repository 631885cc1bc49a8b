"""The surcharge on import that was not planned. Forecast errors cause it, so the plan pays its expected value."""

import numpy as np
from scipy.special import ndtr, ndtri

from optimizer.arrays import Floats
from optimizer.planner.parts.battery import BatteryPart
from optimizer.planner.parts.grid import GridPart
from optimizer.planner.problem import Draft, Part, Problem

# The expected value is convex. The program has it in straight pieces, between these numbers of deviations.
IMBALANCES = np.concatenate(([-4, -3, -2.5], ndtri(np.linspace(0, 1, 65)[1:-1]), [2.5, 3, 4]))
CUSHIONS = np.array([0, 0.4, 0.8, 1.2, 1.7, 2.3])


def surcharge_parts(problem: Problem, grid: GridPart, battery: BatteryPart) -> list[Part]:
    """None for the method that ignores errors."""
    risk, surcharge = problem.system.risk, grid.grid.unplanned_import_surcharge
    if not surcharge or risk.method == "none":
        return []
    return [
        CushionPart(problem, grid, surcharge, battery) if risk.recourse else ImbalancePart(problem, grid, surcharge)
    ]


def expected_excess(mean: Floats, std: Floats | float) -> Floats:
    """E max(X, 0) for a normal X; Ouanes et al., appendix A."""
    deviations = mean / np.maximum(std, 1e-12)
    return np.asarray(std * np.exp(-(deviations**2) / 2) / np.sqrt(2 * np.pi) + mean * ndtr(deviations))


def _slopes(knots: Floats) -> Floats:
    return np.diff(expected_excess(knots, 1.0)) / np.diff(knots)


class ImbalancePart(Part):
    """Without recourse the grid takes every error: a lack costs the price and the surcharge, and a surplus is lost.

    So it pays to leave the plan out of balance, by a quantile of the error; Ouanes et al., (2) and (19).
    """

    def __init__(self, problem: Problem, grid: GridPart, surcharge: float) -> None:
        program, prices = problem.program, problem.prices["import_price"]
        self._std_kw = np.sqrt(np.maximum(np.diag(problem.net_covariance), 0.0)) * grid.up
        self._cost = (1 - problem.outage_odds) * problem.step_h * (prices + surcharge)
        # At a negative price, a plan would be paid for a surplus that nothing takes. It stays in balance there.
        self._paid_for = np.minimum(prices, 0.0) * (1 - problem.outage_odds) * problem.step_h
        free_kw = self._std_kw * (prices >= 0)
        self._imbalance = problem.power(grid.grid, 1, 0.0)
        program.set_bounds(self._imbalance, -np.inf, np.inf)
        widths_kw, costs = np.outer(np.diff(IMBALANCES), free_kw), np.outer(_slopes(IMBALANCES), self._cost)
        pieces = program.columns(costs.size, 0, widths_kw.ravel(), costs.ravel()).reshape(costs.shape)
        rows = program.rows(problem.steps, IMBALANCES[0] * free_kw, IMBALANCES[0] * free_kw)
        program.add(rows, self._imbalance, 1)
        program.add(rows, pieces, -1)
        grid.also_imports(self._imbalance)

    def review(self, solution: Floats, draft: Draft) -> None:
        draft.add("unplanned_grid_kw", solution[self._imbalance])
        draft.cost += float((self._cost - self._paid_for) @ expected_excess(solution[self._imbalance], self._std_kw))


class CushionPart(Part):
    """With recourse the battery takes the errors, down to its reserve. So a cushion above that saves the surcharge.

    The plan is renewed at every step, so only the part of an error that is new counts.
    """

    def __init__(self, problem: Problem, grid: GridPart, surcharge: float, battery: BatteryPart) -> None:
        self._problem, self._battery, program, reservoir = problem, battery, problem.program, battery.reservoir
        self._std_kw = _surprises_kw(problem.net_covariance) * grid.up
        self._cost = (1 - problem.outage_odds) * problem.step_h * surcharge
        self._kwh_per_kw = problem.step_h / reservoir.storage.discharge_efficiency
        widths_kw, savings = np.outer(np.diff(CUSHIONS), self._std_kw), np.outer(_slopes(-CUSHIONS), self._cost)
        pieces = program.columns(savings.size, 0, widths_kw.ravel(), -savings.ravel()).reshape(savings.shape)
        # Below the reserve, the first piece's slope goes on. Anything flatter would not be convex.
        program.set_bounds(pieces[0], -np.inf, widths_kw[0])
        program.set_cost(pieces[0], -savings[0] * (self._std_kw > 0))
        rows = program.rows(problem.steps, np.maximum(problem.standby_kwh, reservoir.floor_kwh), np.inf)
        program.add(rows, reservoir.energy, 1)
        program.add(rows, pieces, -self._kwh_per_kw)

    def review(self, solution: Floats, draft: Draft) -> None:
        reservoir, storage = self._battery.reservoir, self._battery.reservoir.storage
        curves = [
            draft.series[name] for name in map(storage.series, ("reserve_soc", "outage_soc")) if name in draft.series
        ]
        above_kwh = solution[reservoir.energy] - self._battery.model.scale.energy_kwh(np.max(curves, axis=0))
        cushion_kw = np.clip(above_kwh / self._kwh_per_kw, 0, reservoir.spare_kw(solution))
        draft.add("unplanned_grid_kw", np.zeros(self._problem.steps))
        draft.cost += float(self._cost @ expected_excess(-cushion_kw, self._std_kw))


def _surprises_kw(covariance: Floats) -> Floats:
    """The deviation of each step's error, once that of the step before is known."""
    variance = np.maximum(np.diag(covariance), 0.0)
    foreseen = np.append(0.0, np.diag(covariance, 1) ** 2 / np.maximum(variance[:-1], 1e-12))
    return np.asarray(np.sqrt(np.maximum(variance - foreseen, 0.0)))
