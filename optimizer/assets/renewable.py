from typing import Literal

from optimizer.assets.base import Asset, Name, Positive


class Renewable(Asset):
    """A source that gives what the weather allows, or less if it is curtailed. `rated_kw` is at its output."""

    stems = ("available", "limit", "rated")
    rated_kw: Positive

    @property
    def give_max_kw(self) -> float:
        return self.rated_kw


class Pv(Renewable):
    """A DC-coupled array feeds the first battery's terminals, and its powers are DC. Unset, the coupling is AC."""

    kind = "pv"
    name: Name = "pv"
    coupling: Literal["ac", "dc"] | None = None


class Wind(Renewable):
    kind = "wind"
    name: Name = "wind"
