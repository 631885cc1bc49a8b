"""How often a register in flash may be written."""

from collections.abc import Callable, Mapping
from typing import Any

from service.clock import Clock
from service.store.journal import Journal
from service.store.memory import FLASH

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
        self.on_spend: Callable[[], None] = lambda: None

    @property
    def tokens(self) -> float:
        return min(self._tokens + (self._clock.monotonic() - self._counted_s) * self._per_s, self._most)

    @property
    def left(self) -> int:
        return int(self.tokens)

    def allows(self, *, urgent: bool) -> bool:
        return self.tokens >= (1 if urgent else 1 + RESERVE)

    def spend(self, *, urgent: bool) -> bool:
        self._count(self.tokens)
        if allowed := self.allows(urgent=urgent):
            self._tokens -= 1
            self.on_spend()
        return allowed

    def resume(self, tokens: float, ago_s: float) -> None:
        """Take up the count from before a restart, less what has been spent since. A clock set back adds nothing."""
        owed = max(self._most - tokens - max(ago_s, 0.0) * self._per_s, 0.0)
        self._count(max(self.tokens - owed, 0.0))

    def _count(self, tokens: float) -> None:
        self._tokens, self._counted_s = tokens, self._clock.monotonic()


class Ledger:
    """Keeps the budgets across restarts, so that a service that restarts again and again cannot wear a device out."""

    def __init__(self, budgets: Mapping[str, Budget], journal: Journal, clock: Clock) -> None:
        self._budgets, self._journal, self._clock = budgets, journal, clock
        for budget in budgets.values():
            budget.on_spend = self._save

    def resume(self, document: Mapping[str, Any]) -> None:
        for name, tokens in document.get("tokens", {}).items():
            if name in self._budgets:
                self._budgets[name].resume(tokens, self._clock.now().timestamp() - document["time"])

    def _save(self) -> None:
        tokens = {name: budget.tokens for name, budget in self._budgets.items()}
        self._journal.keep(FLASH, {"time": self._clock.now().timestamp(), "tokens": tokens})
