"""From a site's series to Prometheus' conventions: one base unit to a metric, and the rest in labels."""

from dataclasses import dataclass

from optimizer.system import System


@dataclass(frozen=True)
class Unit:
    name: str
    factor: float = 1.0
    quantity: str = ""  # of a series that names its unit alone, as `pv_kw` does


STATE, RATIO, OTHER = Unit("state"), Unit("ratio"), Unit("other")
BY_SUFFIX = {
    "kw": Unit("watts", 1e3, "power"),
    "kwh": Unit("joules", 3.6e6, "energy"),
    "c": Unit("celsius", quantity="temperature"),
    "v": Unit("volts", quantity="voltage"),
    "a": Unit("amperes", quantity="current"),
    "hz": Unit("hertz", quantity="frequency"),
    "w_m2": Unit("watts_per_square_meter", quantity="irradiance"),
}
BY_QUANTITY = {"soc": RATIO, "soh": RATIO, "on": STATE, "auto": STATE, "fault": STATE}


def describe(system: System, series: str) -> tuple[Unit, dict[str, str]]:
    """The unit, and labels by which a query finds the series whatever the site calls its assets."""
    owners = [asset for asset in system.assets if series.startswith(asset.series(""))]
    owner = max(owners, key=lambda asset: len(asset.name), default=None)
    quantity = series.removeprefix(owner.series("")) if owner else series
    unit = BY_QUANTITY.get(quantity, OTHER)
    for suffix, known in BY_SUFFIX.items():
        if f"_{quantity}".endswith(f"_{suffix}"):
            unit, quantity = known, quantity.removesuffix(suffix).rstrip("_") or known.quantity
            break
    kind, asset = (owner.kind, owner.name) if owner else ("site", "site")
    return unit, {"series": series, "kind": kind, "asset": asset, "quantity": quantity}
