"""An ageing law as convex piecewise-linear costs, in money and kWh, and their place in a linear program."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from optimizer.ageing.laws import REFERENCE_C, law_of
from optimizer.ageing.swings import depths
from optimizer.arrays import Floats, Indices
from optimizer.assets import Ageing, Battery
from optimizer.chance.energy import EnergyScale
from optimizer.plan import State
from optimizer.program import Program
from optimizer.system import System

SOC_STEP, TEMPERATURE_PIECES = 0.1, 8
USUAL_DEPTH = 0.5  # of the SOC band, once a day


@dataclass(frozen=True)
class Curve:
    """A convex cost per hour. Its first and last pieces go on without end."""

    knots: Floats
    slopes: Floats
    first: float  # the cost at the first knot

    @classmethod
    def under(cls, knots: Floats, costs: ArrayLike) -> Self:
        """The highest convex curve that passes under these points."""
        costs, widths = np.asarray(costs, float), np.diff(knots)
        return cls(knots, isotonic_regression(np.diff(costs) / widths, weights=widths).x, float(costs[0]))

    @property
    def _ranges(self) -> tuple[Floats, Floats]:
        lower, upper = np.zeros_like(self.slopes), np.diff(self.knots)
        lower[0], upper[-1] = -np.inf, np.inf
        return lower, upper

    def __call__(self, values: ArrayLike) -> Floats:
        pieces = np.clip(np.asarray(values)[..., None] - self.knots[:-1], *self._ranges)
        return np.asarray(self.first + pieces @ self.slopes)

    def charge(self, program: Program, columns: Indices, hours: ArrayLike) -> Indices:
        """Put this cost on `columns`, for so many hours each. Returns the pieces, which fill from the cheapest up."""
        by_piece = (slice(None), *[None] * columns.ndim)
        lower, upper = self._ranges
        pieces = program.columns(len(lower) * columns.size).reshape(-1, *columns.shape)
        program.set_bounds(pieces, lower[by_piece], upper[by_piece])
        program.set_cost(pieces, self.slopes[by_piece] * np.asarray(hours))
        rows = program.rows(columns.size, self.knots[0], self.knots[0]).reshape(columns.shape)
        program.add(rows, columns, 1)
        program.add(rows, pieces, -1)
        return pieces


@dataclass(frozen=True)
class WearPrices:
    """Aaslid's thesis, Paper V, section II-D, with temperature as a third stress."""

    depths_kwh: Floats
    beyond_per_kwh: Floats  # what a whole cycle costs for going beyond each of those; they add up
    holding: Curve  # of the stored energy
    warmth: Curve | None  # of the cell temperature, over what `holding` has

    @classmethod
    def of(cls, battery: Battery, ageing: Ageing, cell_c: float | None = None) -> Self:
        """The stresses multiply, and the costs can only add. So each is taken with the others at their usual level."""
        law, thermal, band = law_of(ageing), battery.thermal, battery.soc_max - battery.soc_min
        if cell_c is None:
            cell_c = thermal.start_c if thermal else REFERENCE_C
        cell_c, middle = min(max(cell_c, -60.0), 100.0), battery.soc_min + band / 2
        weights = law.weights(24 * law.hour(middle, cell_c), law.cycle(USUAL_DEPTH * band, middle))
        per_calendar, per_cycling = ageing.replacement_cost_per_kwh * battery.full_kwh * np.array(weights)

        knots = np.array([*depths(battery), band])
        cycle = Curve.under(battery.full_kwh * knots, [per_cycling * law.cycle(depth, middle) for depth in knots])
        tenths = np.arange(0, 1, SOC_STEP)
        inner = tenths[(tenths > battery.soc_min + 0.01) & (tenths < battery.soc_max - 0.01)]
        socs = np.array([battery.soc_min, *inner, battery.soc_max])
        holding = [per_calendar * law.hour(soc, cell_c) for soc in socs]
        warmth = None
        if thermal:
            levels_c = np.linspace(thermal.min_c, thermal.max_c, TEMPERATURE_PIECES + 1)
            rates = np.array([law.hour(middle, level_c) for level_c in levels_c])
            warmth = Curve.under(levels_c, per_calendar * (rates - law.hour(middle, cell_c)))
        beyond = np.maximum(np.diff(cycle.slopes, prepend=0), 0)
        return cls(cycle.knots[:-1], beyond, Curve.under(EnergyScale(battery).energy_kwh(socs), holding), warmth)

    @property
    def dearest_per_kwh(self) -> float:
        """For a kWh that deepens the deepest cycle, and is held for a day."""
        return float(self.beyond_per_kwh.sum() + 24 * np.abs(self.holding.slopes).max())

    def mean_per_kwh(self, depth_kwh: float) -> float:
        """What a cycle of this depth costs, for each kWh that it draws."""
        return float(self.beyond_per_kwh @ np.maximum(1 - self.depths_kwh / max(depth_kwh, 1e-9), 0))


def wear_prices(system: System, state: State) -> dict[str, WearPrices]:
    """Of the batteries whose ageing is priced, by name."""
    return {
        battery.name: WearPrices.of(battery, battery.priced_ageing, state.get(battery.series("cell_c")))
        for battery in system.battery
        if battery.priced_ageing
    }


@dataclass(frozen=True)
class Wearing:
    """A battery as a path through time finds it."""

    prices: WearPrices
    # The columns of its energy's height in each window of swings.py. With none, no cycle is under way.
    heights: Indices | None = None
    # Of a cycle's cost, the part that is due as it charges. It matters only for the cycles that a path leaves open.
    rising_share: float = 0.5

    def charge(
        self, program: Program, energy: Indices, start: Indices, hours: ArrayLike, weights: ArrayLike = 1.0
    ) -> tuple[Indices, Indices, Indices]:
        """Put the costs of cycles and of SOC on `energy`, which has a row per path and a column per step.

        In the place of the paper's segments (eq. 12 to 14), each depth has a window, and moving that costs. `start`
        is the column of the energy before the first step, and `weights` multiply each path's costs.
        Returns the columns of the heights after each step, of the moves up and down, and of the SOC's pieces.
        """
        prices, by_depth, by_path = self.prices, np.s_[:, None, None], np.reshape(weights, (-1, 1))
        count = len(prices.depths_kwh)
        first = program.columns(count, 0, prices.depths_kwh) if self.heights is None else self.heights
        heights, up, down = columns = program.columns(3 * count * energy.size).reshape(3, count, *energy.shape)
        program.set_bounds(heights, 0, prices.depths_kwh[by_depth])
        program.set_cost(up, self.rising_share * prices.beyond_per_kwh[by_depth] * by_path)
        program.set_cost(down, (1 - self.rising_share) * prices.beyond_per_kwh[by_depth] * by_path)
        rows = program.rows(heights.size).reshape(heights.shape)
        for these, others, sign in (
            (rows, energy, 1),
            (rows[..., 1:], energy[:, :-1], -1),
            (rows[..., 0], start, -1),
            (rows, heights, -1),
            (rows[..., 1:], heights[..., :-1], 1),
            (rows[..., 0], first[:, None], 1),
            (rows, up, -1),
            (rows, down, 1),
        ):
            program.add(these, others, sign)
        return heights, columns[1:], prices.holding.charge(program, energy, by_path * hours)
