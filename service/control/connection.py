"""Whether the grid is counted on. One that has just come back often drops again."""

from dataclasses import dataclass

from optimizer.assets import Grid
from service.control.causes import Cause
from service.control.signals import Snapshot


@dataclass(frozen=True)
class Connection:
    counted_on: bool | None = None  # None until the first cycle, and where there is no grid
    island_since_s: float | None = None
    lost: bool = False  # it was seen to be out, and has not held since
    back_since_s: float | None = None

    def advance(self, grid: Grid | None, snapshot: Snapshot, ahead_s: float = 0.0) -> "Connection":
        """As it will be in `ahead_s`. A silent meter makes an island, but is no loss, so no wait follows."""
        if grid is None:
            return self
        on, now_s = snapshot.values.get(grid.series("on")), snapshot.monotonic_s
        if not on:
            island_s = now_s if self.island_since_s is None else self.island_since_s
            return Connection(False, island_s, self.lost or on is not None)
        since_s = now_s if self.back_since_s is None else self.back_since_s
        if self.lost and now_s + ahead_s - since_s < 60 * grid.reconnect_minutes:
            return Connection(False, self.island_since_s, True, since_s)
        return Connection(True)

    @property
    def why_not(self) -> Cause:
        if not self.lost:
            return Cause.GRID_UNKNOWN
        return Cause.GRID_OUT if self.back_since_s is None else Cause.GRID_RETURNING
