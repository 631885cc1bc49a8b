"""What training gives to the planner. Plain data, so that the service can keep it without the numerics."""

import hashlib
import json
from datetime import UTC, datetime, timedelta

from pydantic import BaseModel, ConfigDict

from optimizer.system import System

SEASONS, DAYS_A_YEAR = 12, 365
FORMAT = 1  # values that were kept in another format count as those of another plant

Hourly = list[float]  # from the start of a day


class Document(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Regime(Document):
    """A state of the weather's Markov chain: a day's wind and sun, from poor to rich."""

    next_renewable_kw: Hourly  # expected on the day after
    # The cost of all later days is the largest of these planes. Each is a constant, a slope for each storage's kWh
    # at the day's end, and one for the kW by which the day's load exceeded the season's.
    cuts: list[list[float]]


class Season(Document):
    series: dict[str, Hourly]  # the usual loads, and the grid's prices
    renewable_kw: Hourly
    edges: list[float]  # between the regimes, as shares of the usual wind and sun
    regimes: list[Regime]


class Progress(Document):
    """The bounds are on the discounted cost from a random day of the year, with the storages half full."""

    iteration: int
    lower_bound: float
    upper_bound: float
    gap: float
    cuts: int


class StorageValues(Document):
    plant: str  # its `fingerprint`
    days: int  # of history
    note: str | None  # what was done about a history of less than a year
    converged: bool
    progress: list[Progress]
    seasons: list[Season]  # equal parts of the year, from January

    def __str__(self) -> str:
        last, limit = self.progress[-1], "" if self.converged else ", which is the limit"
        found = f"trained on {self.days:,} days, to a gap of {last.gap:.1%} in {last.iteration} iterations{limit}"
        return f"{found}. {self.note}" if self.note else found


def fingerprint(system: System) -> str:
    """It changes with the assets, their costs and the place, but not with where a run starts.

    Defaults are left out, so that a version with a further key keeps the values that an earlier one trained.
    """
    place = system.site.latitude, system.site.longitude, system.site.timezone
    start = {"initial_soc", "end_value_per_kwh"}
    assets = [(one.kind, one.model_dump(mode="json", exclude=start, exclude_defaults=True)) for one in system.assets]
    return hashlib.sha256(json.dumps([FORMAT, place, assets], sort_keys=True).encode()).hexdigest()


def day_start(system: System, moment: datetime) -> datetime:
    """The days of the model run from the whole hour nearest to solar midnight, which daylight saving leaves alone."""
    ahead = timedelta(hours=round(system.site.longitude / 15))
    return (moment.astimezone(UTC) + ahead).replace(hour=0, minute=0, second=0, microsecond=0) - ahead


def day_of_year(moment: datetime) -> int:
    return min(moment.timetuple().tm_yday, DAYS_A_YEAR) - 1


def season_of(moment: datetime, seasons: int = SEASONS) -> int:
    return day_of_year(moment) * seasons // DAYS_A_YEAR
