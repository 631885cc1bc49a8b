"""Gensets as the bus sees them: behind a contactor that closes late, and perhaps behind a changeover switch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from optimizer.assets import Genset
from simulator.engine import Engine
from simulator.faults import GensetFaults

CRANKING_S = 10.0
PEAK_SHARE = 1.1  # a sound engine of prime rating has a tenth to spare (ISO 8528-1)


@dataclass
class SwitchedGenset(Engine):
    """It gives 0 kW until `connect_s` after it has fired, and for `cool_down_s` after its start request has ended.

    Settable: those two, and `changeover`. Gensets that name the same switch exclude each other, whatever the site
    file says. The switch stays with one set until that stops or is released.
    """

    cool_down_s: float = 60.0
    connect_s: float = 60.0
    changeover: str | None = None
    selected: bool = False  # it runs, is wanted, and its switch is turned to it
    connected: bool = False
    capacity_kw: float = 0.0  # the most that the engine can really give
    starts: int = 0
    stopped_for_s: float = math.inf
    _watched_s: float = 0.0

    def turn(self, asked: bool, seconds: float, faults: GensetFaults, others: Sequence["SwitchedGenset"]) -> None:
        """Move the engine and its contactor on by so long."""
        was_running, self.running = self.running, self.obey(asked, seconds, CRANKING_S, faults)
        self.starts += self.running and not was_running
        self.stopped_for_s = 0.0 if self.running else self.stopped_for_s + seconds
        self.capacity_kw = self.spec.rated_kw * (PEAK_SHARE if faults.weakened_to is None else faults.weakened_to)
        wanted = asked if faults.by_hand is None else faults.by_hand
        rivals = (other for other in others if other is not self and other.changeover == self.changeover)
        excluded = self.changeover is not None and any(other.selected for other in rivals)
        selected = self.running and wanted and (self.selected or not excluded)
        self._watched_s = self._watched_s + seconds if selected and self.selected else 0.0
        self.selected, self.connected = selected, selected and self._watched_s >= self.connect_s

    def halt(self) -> None:
        """Stop at once, without a cool-down."""
        self.running = False

    def drop(self) -> None:
        """The inverter/charger rejects an input whose frequency has sagged, and then watches it afresh."""
        self._watched_s, self.connected = 0.0, False


def called_on(gensets: Sequence[SwitchedGenset], lacking_kw: float) -> list[str]:
    """Those that a start and stop rule runs: any that are asked already, and then the cheapest until they suffice."""
    chosen: list[Genset] = []
    for one in sorted(gensets, key=lambda one: (not one.asked_for_s, one.spec.full_load_cost_per_kwh)):
        wanted = not chosen or one.asked_for_s or sum(spec.rated_kw for spec in chosen) < lacking_kw
        if wanted and not any(one.spec.excludes(spec) for spec in chosen):
            chosen.append(one.spec)
    return [spec.name for spec in chosen]


def share_out(gensets: Sequence[SwitchedGenset], more_kw: float) -> float:
    """Give so much more, or less if it is negative, each by its room between 0 and its capacity. Returns the rest."""
    rooms_kw = [one.capacity_kw - one.power_kw if more_kw > 0 else -one.power_kw for one in gensets]
    room_kw = sum(rooms_kw)
    share = min(more_kw / room_kw, 1.0) if room_kw else 0.0
    for one, own_kw in zip(gensets, rooms_kw, strict=True):
        one.power_kw += share * own_kw
    return 0.0 if room_kw and share < 1 else more_kw - room_kw
