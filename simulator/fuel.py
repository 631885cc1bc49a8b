"""A fuel tank with its gauge. Its owner has it filled before it is down to its reserve."""

from collections.abc import Sequence

from optimizer.assets import Genset
from optimizer.assets.fuel import FuelTank
from simulator.faults import Faults

FIRST_LEVEL = 0.8
REFILL_ABOVE = 0.05  # its reserve level


class SimulatedTank:
    """Settable: `litres`."""

    def __init__(self, spec: FuelTank, gensets: Sequence[Genset]) -> None:
        self.spec, self.gensets = spec, [genset for genset in gensets if spec.feeds(genset)]
        self.litres = FIRST_LEVEL * spec.capacity_l

    def draw(self, litres: float, faults: Faults) -> dict[str, float]:
        """Returns what each of its gensets' panels reads, in whole percent. Dry, it leaves air in their fuel lines."""
        spec = self.spec
        self.litres = max(self.litres - litres, 0.0)
        refill_level = max(spec.reserve_level, spec.stop_level) + REFILL_ABOVE
        if self.litres <= refill_level * spec.capacity_l and not faults.no_fuel_deliveries:
            self.litres = spec.capacity_l
        for genset in self.gensets if not self.litres else ():
            faults.genset[genset.name].out_of_fuel = True
        return {genset.series("fuel_level"): round(self.litres / spec.capacity_l, 2) for genset in self.gensets}
