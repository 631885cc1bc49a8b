"""A battery's wear as a cost: by the depth of its cycles, its SOC, and its cells' temperature."""

from dataclasses import replace

import numpy as np

from optimizer.ageing.prices import Wearing
from optimizer.ageing.swings import windows
from optimizer.arrays import Floats, Indices
from optimizer.assets import Battery
from optimizer.planner.problem import Draft, Part, Problem
from optimizer.planner.reservoir import Reservoir


def ageing_parts(problem: Problem, reservoirs: list[Reservoir], cell_c: Indices | None) -> list[Part]:
    """`cell_c` holds the columns of the first battery's cell temperature, where the plan has them."""
    return [
        AgeingPart(problem, battery, reservoir, cell_c)
        for battery, reservoir in zip(problem.system.battery, reservoirs, strict=False)
        if battery.priced_ageing
    ]


class AgeingPart(Part):
    def __init__(self, problem: Problem, battery: Battery, reservoir: Reservoir, cell_c: Indices | None) -> None:
        self._problem, self._battery, self._prices = problem, battery, problem.wear[battery.name]
        program, prices = problem.program, self._prices
        soc = problem.state.get(battery.series("soc"), battery.initial_soc)
        most, least = battery.full_kwh * (soc - np.array(windows(battery, soc, problem.state)).T)
        wearing = Wearing(prices, program.columns(len(least), least, most), _rising_share(problem, reservoir))
        start = program.columns(1, reservoir.start_kwh, reservoir.start_kwh)
        heights, self._moves, pieces = wearing.charge(program, reservoir.energy[None], start, problem.step_h)
        reservoir.wearing = [replace(wearing, heights=after) for after in heights[:, 0].T]
        problem.stepwise += [self._moves, pieces]

        self._curves = [(prices.holding, reservoir.energy)]
        if prices.warmth and cell_c is not None:
            self._curves.append((prices.warmth, cell_c))
            problem.stepwise.append(prices.warmth.charge(program, cell_c, problem.step_h))

    def review(self, solution: Floats, draft: Draft) -> None:
        cycling = self._prices.beyond_per_kwh @ solution[self._moves].sum(axis=(0, 2)) / 2
        calendar = self._problem.step_h * sum(curve(solution[columns]) for curve, columns in self._curves)
        draft.add(self._battery.series("wear_cost"), cycling + calendar)


def _rising_share(problem: Problem, reservoir: Reservoir) -> float:
    """A fixed end value knows nothing of wear. Against the price of energy, it tells how likely a kWh that is left is
    to be drawn, and so far that kWh owes the rest of its cycle. Trained values have that in them."""
    return 0.5 if problem.outlook.values else min(reservoir.end_value / problem.price_per_kwh, 1.0)
