"""What the two ways of facing risk have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from optimizer.arrays import Floats, Indices
from optimizer.chance.model import BatteryModel, Controls
from optimizer.chance.recourse import ReactingBattery
from optimizer.commitment.regimes import Regimes
from optimizer.commitment.task import Corridor
from optimizer.planner.climate import Climate
from optimizer.planner.problem import Draft

BAND_LEVELS = (0.05, 0.95)


@dataclass(frozen=True)
class Storage:
    """The battery as the program has it."""

    model: BatteryModel
    states: dict[int, Indices]  # columns, by the kernel's number of the state
    charge: Indices
    limits_kw: Floats  # the lowest and the highest charging power of each step
    prices: dict[int, float]  # about what it costs to move each state by one unit
    guess: Controls  # the last plan, or else a rough one
    guessed_path: Floats
    reacting: Callable[..., ReactingBattery]  # makes the model that scenarios are run on
    climate: Climate | None
    cell_cap_c: float | None  # the battery's power yields where the cells would get warmer


class Stance(Protocol):
    def corridor(self, caution: int) -> Corridor:
        """What commitment is to aim at. `caution` counts the schedules that have proved too tight."""

    def regimes(self) -> Regimes | None:
        """The forecast's errors, where the plan is to carry a policy."""

    def review(self, solution: Floats, controls: Controls, path: Floats, draft: Draft) -> dict[int, Floats]:
        """Judge a plan by its true `path`, and tighten the program if it falls short. Returns each state's band."""
