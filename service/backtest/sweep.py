"""One backtest for each combination of settings, spread over Dask's workers."""

import logging
import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed
from distributed.client import FutureCancelledError
from pydantic import BaseModel

from optimizer.system import System
from service.backtest.engine import Progress
from service.backtest.exchange import prepare_backtest
from service.backtest.names import StrategyName
from service.backtest.period import Period
from service.backtest.score import Score
from service.backtest.strategies import Results, run
from service.backtest.values import with_training
from service.backtest.weather import with_weather
from service.errors import InputError, ServiceError
from service.files.outages import OutageLog
from service.files.series import Log
from service.files.weather import WeatherLog

CONNECT_TIMEOUT_S, WORKER_TIMEOUT_S = 10, 60


class Variant(Results):
    set: dict[str, str]  # as --set would take them


class SweepResults(BaseModel):
    """What `backtest --sweep --json` prints."""

    sweep: list[Variant]


@dataclass(frozen=True)
class Study:
    """What all variants share. `base` is the plant that the history was recorded on."""

    base: System
    log: Log
    start: datetime | None
    end: datetime | None
    audit: bool
    outages: OutageLog | None = None
    training: Log | None = None
    weather: WeatherLog | None = None

    def period(self, system: System) -> Period:
        period = prepare_backtest(system, self.log, self.start, self.end, recorded_on=self.base, outages=self.outages)
        return with_weather(with_training(period, self.log, self.training, self.base), self.weather)


def run_sweep(
    study: Study,
    sites: Sequence[tuple[dict[str, str], System]],
    names: Sequence[StrategyName],
    scheduler: str | None,
    progress: Progress,
) -> SweepResults:
    # Making each period here finds a bad one before any worker starts.
    for _, system in sites:
        study.period(system)
    with _client(scheduler, len(sites) * len(names)) as client:
        # A task rather than scattered data, so that the scheduler can send it again if a worker is lost.
        shared = client.submit(pickle.loads, pickle.dumps(study), pure=False)
        rows = [
            {name: client.submit(partial(_run_one, system, name), shared, pure=False) for name in names}
            for _, system in sites
        ]
        futures = [future for row in rows for future in row.values()]
        try:
            finished = as_completed(futures, loop=client.loop)
            for done, future in enumerate(finished, 1):
                future.result()
                progress(done / len(futures))
            scores = [{name: future.result() for name, future in row.items()} for row in rows]
        except (KilledWorker, FutureCancelledError, ImportError, OSError) as error:
            raise ServiceError(
                f"The sweep failed on the cluster: {error}. Its scheduler and workers need this version of gridhelm"
            ) from None
    return SweepResults(
        sweep=[
            Variant(set=chosen, **dict(Results.of(study.period(system), row)))
            for (chosen, system), row in zip(sites, scores, strict=True)
        ]
    )


def _run_one(system: System, name: StrategyName, study: Study) -> Score:
    return run(study.period(system), name, audit=study.audit)[0]


@contextmanager
def _client(scheduler: str | None, tasks: int) -> Iterator[Client]:
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(local_cluster(min(tasks, CPU_COUNT))).scheduler_address
        try:
            client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
            stack.enter_context(client)
        except ValueError as error:
            raise InputError(f"--scheduler {address}: is no address like tcp://host:8786: {error}") from None
        except OSError as error:
            raise ServiceError(f"--scheduler {address}: does not answer: {error}") from None
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError:
            raise ServiceError(f"--scheduler {address}: has no workers after {WORKER_TIMEOUT_S} s") from None
        yield client


def local_cluster(workers: int) -> LocalCluster:
    """A process for each worker, since a run holds the GIL. On loopback, and with no dashboard."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard the scheduler serves its health over HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
