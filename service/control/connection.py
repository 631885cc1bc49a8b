"""Whether the grid is counted on. One that has just come back often drops again."""

from dataclasses import dataclass

from optimizer.assets import Grid
from service.control.signals import Snapshot


@dataclass(frozen=True)
class Connection:
    counted_on: bool | None = None  # None until the first cycle, and where there is no grid
    lost_at_s: float | None = None  # it was seen to be out then, and has not held since
    back_since_s: float | None = None

    @property
    def lost(self) -> bool:
        return self.lost_at_s is not None

    def advance(self, grid: Grid | None, snapshot: Snapshot, ahead_s: float = 0.0) -> "Connection":
        """As it will be in `ahead_s`. A silent meter makes an island, but is no loss, so no wait follows."""
        if grid is None:
            return self
        on, now_s = snapshot.values.get(grid.series("on")), snapshot.monotonic_s
        if not on:
            return Connection(False, self.lost_at_s if self.lost or on is None else now_s)
        since_s = now_s if self.back_since_s is None else self.back_since_s
        if self.lost and now_s + ahead_s - since_s < 60 * grid.reconnect_minutes:
            return Connection(False, self.lost_at_s, since_s)
        return Connection(True)

    @property
    def why_not(self) -> str:
        if not self.lost:
            return "island: it is not known whether the grid is there"
        return "island: the grid is out" if self.back_since_s is None else "island: waiting for the grid to hold"
