"""The model of Ouanes et al. as the paper writes it, for a general nonlinear solver. It shares none of the planner."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.stats import multivariate_normal, norm

from optimizer.arrays import Floats
from optimizer.assets.grid import PRICES
from optimizer.forecast.outlook import Outlook
from optimizer.system import System

ACCURACY = 1e-4  # of SciPy's distribution function: about that of the planner's kernel


class PaperModel:
    """For one load, array, genset and lossless battery, on hourly steps. Brackets give the paper's equations."""

    def __init__(self, system: System, outlook: Outlook) -> None:
        grid, battery, genset, planning = system.grid, system.storage, system.genset[0], system.planning
        assert grid
        assert grid.outage
        steps, starts, length = planning.steps, planning.horizon_steps, planning.outage_steps
        self.level, self.windows = system.risk.islanding, [np.arange(start, start + length) for start in range(starts)]
        self.net_kw = outlook.mean["load_kw"] - outlook.mean["pv_kw"]
        self.covariance = outlook.covariance["load_kw"] + outlook.covariance["pv_kw"]
        self.std = np.sqrt(np.diag(self.covariance))
        # Each picks its variable's steps from the vector of all.
        diesel, charge, discharge, bought, sold, diesel_reserve, battery_reserve = np.split(np.eye(7 * steps), 7)
        self.supply = diesel + discharge - charge + bought - sold
        self.islanded = diesel + discharge - charge + diesel_reserve + battery_reserve

        times = [outlook.start + step * planning.step for step in range(steps)]
        buy, sell = (
            np.array([grid.tariff(name, t, planning.step, system.site.zone) for t in times]) for name in PRICES
        )
        out = grid.outage.daily_probability / starts * np.bincount(np.concatenate(self.windows))  # (3)
        self.prices = (
            genset.cost_per_kwh * (diesel.sum(axis=0) + out @ diesel_reserve)
            + battery.discharge_cost_per_kwh * ((charge + discharge).sum(axis=0) + out @ battery_reserve)
            + ((1 - out) * buy) @ bought
            - ((1 - out) * sell) @ sold
        )
        self.unplanned_price = (1 - out) * (buy + grid.unplanned_import_surcharge)
        self.sales = system.load[0].sale_price_per_kwh * outlook.mean["load_kw"].sum()

        gained = np.cumsum(charge - discharge, axis=0)
        low, high = (np.array([battery.soc_min, battery.soc_max]) - battery.initial_soc) * battery.full_kwh
        left = [gained[t] - battery_reserve[w[w <= t]].sum(axis=0) for w in self.windows for t in range(w[0], steps)]
        self.linear = [
            LinearConstraint(diesel + diesel_reserve, ub=genset.rated_kw),  # (4)
            LinearConstraint(discharge + battery_reserve, ub=battery.discharge_max_kw),  # (5)
            LinearConstraint(gained, ub=high),  # (10)
            LinearConstraint(gained[starts - 1], 0, 0),  # (11)
            LinearConstraint(np.array(left), lb=low),  # (13), with the outages that are under way
        ]
        most = np.inf, battery.charge_max_kw, np.inf, grid.import_max_kw, grid.export_max_kw, np.inf, np.inf
        self.bounds = [(0, limit) for limit in np.repeat(most, steps)]

    def cost(self, x: Floats) -> tuple[float, Floats]:
        lacking = (self.net_kw - self.supply @ x) / self.std
        unplanned_kw = self.std * (norm.pdf(lacking) + lacking * norm.cdf(lacking))
        gradient = self.prices - (self.unplanned_price * norm.cdf(lacking)) @ self.supply
        return self.prices @ x + self.unplanned_price @ unplanned_kw - self.sales, gradient

    def probabilities(self, x: Floats) -> Floats:
        margins = self.islanded @ x - self.net_kw
        return np.array([_cdf(margins[window], self.covariance[np.ix_(window, window)]) for window in self.windows])

    def jacobian(self, x: Floats) -> Floats:
        """Each derivative is a density times a distribution function of one dimension less."""
        margins, by_margin = self.islanded @ x - self.net_kw, np.zeros((len(self.windows), len(self.std)))
        for row, window in zip(by_margin, self.windows, strict=True):
            for step in window:
                rest = window[window != step]
                shared = self.covariance[rest, step] / self.covariance[step, step]
                left = self.covariance[np.ix_(rest, rest)] - np.outer(shared, self.covariance[rest, step])
                row[step] = norm.pdf(margins[step], 0, self.std[step]) * _cdf(
                    margins[rest] - shared * margins[step], left
                )
        return np.asarray(by_margin @ self.islanded)

    def individually(self, deviations: float) -> Floats:
        """(23), and with no `deviations` (24)."""
        each = LinearConstraint(self.islanded, lb=self.net_kw + deviations * self.std)
        return self._minimize(np.zeros(len(self.bounds)), each)

    def jointly(self) -> Floats:
        """(21), from the individual model's solution, where the probabilities have a slope to follow."""
        together = NonlinearConstraint(self.probabilities, self.level, np.inf, self.jacobian)
        return self._minimize(self.individually(norm.ppf(self.level)), together)

    def _minimize(self, start: Floats, chance: LinearConstraint | NonlinearConstraint) -> Floats:
        constraints, options = [*self.linear, chance], {"maxiter": 500, "ftol": 1e-4}
        found = minimize(
            self.cost, start, jac=True, method="SLSQP", bounds=self.bounds, constraints=constraints, options=options
        )
        return np.asarray(found.x)


def _cdf(limits: Floats, covariance: Floats) -> float:
    return float(multivariate_normal.cdf(limits, cov=covariance, abseps=ACCURACY, rng=0))
