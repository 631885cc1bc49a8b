from optimizer.assets.base import Asset, Name, Positive


class Pv(Asset):
    """A PV array with its inverter; `rated_kw` is on the AC side."""

    kind = "pv"
    name: Name = "pv"
    rated_kw: Positive
