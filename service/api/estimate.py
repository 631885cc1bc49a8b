"""The state estimate, as the API shows it."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from optimizer.derating import derated
from service.control.estimate import BlackoutCause, LoadEstimate
from service.control.protection import power_range
from service.control.signals import Snapshot
from service.runtime import Service


class PlantState(BaseModel):
    bus_live: bool | None = Field(description="Null while no reading tells")
    dark_since: datetime | None
    blackout_cause: BlackoutCause | None = Field(description="The likely one")
    demand_kw: dict[str, float | None] = Field(description="Of each load, served or not")
    unserved_kw: float | None
    soc_trusted: bool = Field(description="False from a cut-off or a low voltage until the battery has been full")
    soc_floor: float = Field(description="The SOC that is kept: `soc_min`, or more while the SOC is not trusted")
    give_max_kw: dict[str, float] = Field(description="What each genset and storage can really give")
    take_max_kw: dict[str, float] = Field(description="What each storage can really take")

    @classmethod
    def of(cls, service: Service) -> Self:
        estimate, blackout = service.control.estimate, service.control.estimate.blackout
        site = derated(service.site, estimate.derating(service.site))
        snapshot = Snapshot(service.clock.now(), service.clock.monotonic(), estimate.values, 1.0, estimate=estimate)
        ranges = {storage.name: power_range(storage, snapshot) for storage in site.storages}
        take_kw = {name: 0.0 - allowed.low.value for name, allowed in ranges.items()}
        if estimate.battery.take_max_kw is not None:
            take_kw[site.storage.name] = min(take_kw[site.storage.name], estimate.battery.take_max_kw)
        return cls(
            bus_live=estimate.bus_live,
            dark_since=service.control.monitor.dark_since if blackout else None,
            blackout_cause=blackout.cause if blackout else None,
            demand_kw={load.name: estimate.loads.get(load.name, LoadEstimate()).demand_kw for load in site.load},
            unserved_kw=estimate.unserved_kw,
            soc_trusted=not estimate.battery.soc_doubted,
            soc_floor=site.storage.soc_min,
            give_max_kw={genset.name: genset.rated_kw for genset in site.genset}
            | {name: allowed.high.value for name, allowed in ranges.items()},
            take_max_kw=take_kw,
        )
