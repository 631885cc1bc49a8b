"""What the gensets really do: which are on the bus, what each can give, and which exclude each other."""

from collections.abc import Mapping

from optimizer.system import System
from service.control.equipment import Equipment
from service.control.estimate import GensetEstimate
from service.estimation.capacity import CapacityEstimator
from service.estimation.connection import ConnectionEstimator
from service.estimation.observation import Circumstances, Observation

EXCLUSION_KEPT_S = 86400.0


class GensetEstimator:
    def __init__(self, system: System, equipment: Equipment) -> None:
        self._gensets, battery_series = system.genset, system.storage.series("kw")
        self.connections = {g.name: ConnectionEstimator(g, battery_series, equipment) for g in system.genset}
        self._capacities = {genset.name: CapacityEstimator(genset, equipment) for genset in system.genset}
        self._excluded_s: dict[tuple[str, str], float] = {}  # when each pair last proved to exclude each other

    def learnt(self) -> dict[str, float]:
        """The capacities that must outlast a restart."""
        capacities_kw = {name: one.capacity_kw for name, one in self._capacities.items() if not one.by_hand}
        return {name: round(capacity_kw, 1) for name, capacity_kw in capacities_kw.items() if capacity_kw}

    def resume(self, learnt: Mapping[str, float], now_s: float) -> None:
        for name, capacity in self._capacities.items():
            if capacity.capacity_kw is None and name in learnt:
                capacity.derate(learnt[name], now_s)

    def update(self, seen: Observation, now: Circumstances) -> dict[str, GensetEstimate]:
        carrying = [genset for genset in self._gensets if self.connections[genset.name].carries(seen.values)]
        for name, connection in self.connections.items():
            held = any(other.seen_on_bus for other in self.connections.values() if other is not connection)
            connection.update(seen, now, carrying, held=held)
            self._capacities[name].update(seen, now)
            if (rival := connection.kept_off_by) and not rival.excludes(connection.genset):
                self._excluded_s[name, rival.name] = seen.now_s
        switches = self._changeovers(seen.now_s)
        return {
            name: GensetEstimate(
                running=None if (on := seen.values.get(connection.genset.series("on"))) is None else bool(on),
                connected=connection.connected,
                unloaded=connection.unloaded,
                capacity_kw=self._capacities[name].capacity_kw,
                changeover=switches.get(name),
                reversed_for_s=connection.reversed_for_s,
            )
            for name, connection in self.connections.items()
        }

    def _changeovers(self, now_s: float) -> dict[str, int]:
        """A number for each set of gensets that have proved to exclude each other, and for their stated rivals."""
        self._excluded_s = {pair: at_s for pair, at_s in self._excluded_s.items() if now_s - at_s < EXCLUSION_KEPT_S}
        if not self._excluded_s:
            return {}
        stated = [(one.name, other.name) for one in self._gensets for other in self._gensets if one.excludes(other)]
        numbers = {genset.name: number for number, genset in enumerate(self._gensets)}
        for one, other in (*self._excluded_s, *stated):
            old, new = numbers[one], numbers[other]
            numbers = {name: new if number == old else number for name, number in numbers.items()}
        learnt = {numbers[name] for name, _ in self._excluded_s}
        return {name: number for name, number in numbers.items() if number in learnt}
