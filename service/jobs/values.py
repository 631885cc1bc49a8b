"""Training storage values as a background job, and the values in the store."""

from datetime import timedelta
from pathlib import Path

from optimizer.assets.grid import PRICES
from optimizer.storage_values import DAYS_A_YEAR, StorageValues, fingerprint
from optimizer.system import System
from service.jobs.background import Job
from service.store import kept
from service.store.database import open_database
from service.store.engines import FILE_NAME

NAME = "storage_values"
SPAN, EVERY = timedelta(days=3 * DAYS_A_YEAR), timedelta(days=7)


def values_job(system: System) -> Job[StorageValues]:
    powers = [asset.series("kw") for asset in (*system.load, *system.renewables)]
    return Job(
        name=NAME,
        function="optimizer.values.year:train_or_explain",
        result=StorageValues,
        system=system,
        plant=fingerprint(system),
        series=[*powers, *PRICES * bool(system.grid)],
        step=timedelta(hours=1),
        span=SPAN,
        every=EVERY,
        # A new site's first weeks must not displace the year in a file that `gridhelm train` was given.
        supersedes=lambda new, old: new.days >= min(old.days, DAYS_A_YEAR),
    )


def stored_values(system: System, data_dir: Path, url: str | None) -> StorageValues | None:
    """Those that the service or `gridhelm train` has stored, if they are this plant's."""
    if not (url or (data_dir / FILE_NAME).is_file()):
        return None
    with open_database(data_dir, url) as database:
        found = values_job(system).read(kept.get(database, NAME))
    return found[0] if found else None
