"""How much time a plan has left."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Deadline:
    """The optimizer has no clock, so `elapsed_s` tells how much of `planning.deadline_s` has gone. By default, none."""

    elapsed_s: Callable[[], float] = float
    refines: bool = True  # whether any of it may go to refining the linear plan


NO_HURRY = Deadline()
