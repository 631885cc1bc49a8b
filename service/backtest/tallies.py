"""How often limits held, against what plans said. Plain data, so that a score needs no planner."""

from bisect import bisect

from pydantic import BaseModel, computed_field

BIN_EDGES = (0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 1.0)


class Tally(BaseModel):
    """A group of plans: how likely they said it was that a limit would hold, and how many of them it held in."""

    plans: int = 0
    held: int = 0
    mean_probability: float | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def share_held(self) -> float | None:
        return self.held / self.plans if self.plans else None

    def add(self, probability: float, held: bool) -> None:
        self.mean_probability = ((self.mean_probability or 0.0) * self.plans + probability) / (self.plans + 1)
        self.plans, self.held = self.plans + 1, self.held + held


class Bin(Tally):
    low: float
    high: float


class Reliability(BaseModel):
    """One limit. `promised` are the plans that reached its level, and `bins` holds all by their own probability."""

    level: float
    promised: Tally
    bins: list[Bin]

    def add(self, probability: float, held: bool) -> None:
        self.bins[bisect(BIN_EDGES[1:-1], probability)].add(probability, held)
        if probability >= self.level:
            self.promised.add(probability, held)
