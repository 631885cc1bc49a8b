"""What a number of days can certify; Ioli et al. (2017), Proposition 1."""

import math
from itertools import count

from optimizer.assets.exchange import Exchange

VARIABLES = 5  # of the scenario program: three gains, the tube and the peak power


def doubt(days: int, removed: int, violation: float) -> float:
    """The most that the chance can be of drawing days whose design fails more often than `violation`: beta."""
    most = removed + VARIABLES - 1
    if most >= days:
        return 1.0
    logs = (
        math.log(math.comb(most, removed) * math.comb(days, failures))
        + failures * math.log(violation)
        + (days - failures) * math.log1p(-violation)
        for failures in range(most + 1)
    )
    return min(math.fsum(map(math.exp, logs)), 1.0)


def days_needed(violation: float, confidence: float) -> int:
    """The fewest that give a certificate. None of them can then be removed."""
    return next(days for days in count(VARIABLES) if doubt(days, 0, violation) <= 1 - confidence)


def requirement(terms: Exchange) -> str:
    return (
        f"a certificate for violation = {terms.violation:g} at confidence = {terms.confidence:g} "
        f"needs {days_needed(terms.violation, terms.confidence)} whole days of one-minute data"
    )


def removable(days: int, violation: float, confidence: float) -> int:
    """How many of at least `days_needed` days the design may leave out."""
    return next(removed for removed in count() if doubt(days, removed + 1, violation) > 1 - confidence)


def days_used(violation: float, confidence: float) -> int:
    """At most: the newest year's, unless that is too few."""
    return max(365, days_needed(violation, confidence))
