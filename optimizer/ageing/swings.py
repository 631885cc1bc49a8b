"""What a plan must know of the past in order to tell how deep the cycle under way has become.

For each of a few depths, think of a window of that height which the SOC pushes up and down. The window moves by just
the part of each rainflow cycle that exceeds its depth. So the windows' places are all the memory that is needed.
"""

from collections.abc import Mapping

from optimizer.assets import Battery
from optimizer.system import System

# Of the SOC band. Shallow cycles are the most common, so the pieces are shortest there.
DEPTHS = (0.0, 0.08, 0.18, 0.32, 0.5, 0.72)


def depths(battery: Battery) -> list[float]:
    return [share * (battery.soc_max - battery.soc_min) for share in DEPTHS]


def _names(battery: Battery, index: int) -> tuple[str, str]:
    return battery.series(f"window{index}_lowest"), battery.series(f"window{index}_highest")


def windows(battery: Battery, soc: float, known: Mapping[str, float]) -> list[tuple[float, float]]:
    """The lowest and the highest that each window's bottom can be at this SOC. With nothing known, it is free."""
    found = []
    for index, depth in enumerate(depths(battery)):
        lowest, highest = _names(battery, index)
        low, high = known.get(lowest, soc - depth), known.get(highest, soc)
        found.append((min(max(low, soc - depth), soc), min(max(high, soc - depth), soc)))
    return found


def remember(system: System, known: Mapping[str, float], values: Mapping[str, float]) -> dict[str, float]:
    """The windows after the SOCs in `values`, as part of a plan's state."""
    moved = dict(known)
    for battery in system.battery:
        if battery.priced_ageing and (soc := values.get(battery.series("soc"))) is not None:
            for index, window in enumerate(windows(battery, soc, known)):
                moved.update(zip(_names(battery, index), window, strict=True))
    return moved
