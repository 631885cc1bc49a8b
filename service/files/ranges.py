"""The values that a series from outside may take. Files and the API accept the series that are listed here."""

from optimizer.system import System

# In any other series a negative value within its range is a sensor's offset at night, and is read as zero.
SIGNED = frozenset({"ambient_c", "grid_kw", "import_price", "export_price"})


def plausible_ranges(system: System) -> dict[str, tuple[float, float, str]]:
    """Wide enough for any true value, and narrow enough to catch a wrong unit or sign."""
    supply_kw = sum(asset.give_max_kw for asset in system.assets)
    ranges = {"ambient_c": (-70.0, 70.0, "degrees Celsius"), "irradiance_w_m2": (-50.0, 2500.0, "W/m2")}
    ranges |= {load.series("kw"): (0.0, 20 * supply_kw, "kW") for load in system.load}
    ranges |= {"grid_kw": (-20 * supply_kw, 20 * supply_kw, "kW")}
    ranges |= dict.fromkeys(("import_price", "export_price"), (-1e6, 1e6, "per kWh"))
    return ranges | {s.series("kw"): (-0.02 * s.rated_kw, 5 * s.rated_kw, "kW") for s in system.renewables}
