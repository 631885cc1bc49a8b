"""Made-up sites with lines."""

from tests.support.sites import LOSSLESS, make_site

BATTERY = LOSSLESS | {"bus": "plant", "end_value_per_kwh": 0}
FEEDER = {"name": "feeder", "from_bus": "plant", "to_bus": "village", "max_kw": 10}
NEAR = {"name": "near", "bus": "plant", "rated_kw": 30, "cost_per_kwh": 0.3}
FAR = {"name": "far", "bus": "village", "rated_kw": 20, "cost_per_kwh": 0.8}


def two_buses(**tables):
    """The battery, the PV and a cheap genset are at the plant. The load and a dear genset are behind the feeder."""
    plain = {"load": {"bus": "village"}, "pv": {"bus": "plant"}, "genset": [NEAR, FAR], "line": [FEEDER]}
    return make_site(**plain | tables | {"battery": BATTERY | tables.get("battery", {})})
