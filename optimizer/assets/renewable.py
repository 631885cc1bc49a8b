from optimizer.assets.base import Asset, Name, Positive


class Renewable(Asset):
    """A source that gives what the weather allows, or less if it is curtailed. `rated_kw` is on the AC side."""

    stems = ("available", "limit", "rated")
    rated_kw: Positive

    @property
    def give_max_kw(self) -> float:
        return self.rated_kw


class Pv(Renewable):
    kind = "pv"
    name: Name = "pv"


class Wind(Renewable):
    kind = "wind"
    name: Name = "wind"
