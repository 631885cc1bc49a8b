"""How often a register in flash may be written."""

from service.clock import Clock

DAY_S = 86400.0
BURST = 0.25  # of a day's writes can be spent at once. The rest trickles in, so a restless hour cannot use up the day
RESERVE = 2  # writes kept for starting an engine and for the safe state


class Budget:
    """A token bucket that allows no more than `per_day` writes in any 24 hours."""

    def __init__(self, per_day: int, clock: Clock) -> None:
        self._clock = clock
        self._most = self._tokens = BURST * per_day
        self._per_s = (1 - BURST) * per_day / DAY_S
        self._counted_s = clock.monotonic()

    @property
    def left(self) -> int:
        return int(min(self._tokens + (self._clock.monotonic() - self._counted_s) * self._per_s, self._most))

    def spend(self, *, urgent: bool) -> bool:
        now_s = self._clock.monotonic()
        self._tokens = min(self._tokens + (now_s - self._counted_s) * self._per_s, self._most)
        self._counted_s = now_s
        allowed = self._tokens >= (1 if urgent else 1 + RESERVE)
        self._tokens -= allowed
        return allowed
