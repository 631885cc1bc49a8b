"""The guards on `gridhelm run --speed`, which keep simulated time away from real devices and a real history."""

from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from drivers.device import Device
from service.errors import InputError, ServiceError
from service.store.engines import cause, folder_of, place
from service.store.memory import recall

MARK = "simulated"  # an empty file in each data folder on which a fast clock has run


def require_loopback(devices: list[Device], site_file: Path) -> None:
    """On a fast clock, a real engine's warm-up, minimum run and rest would all be cut short."""
    for device in devices:
        if not device.address.is_loopback:
            raise InputError(
                f"{site_file}: device {device.name!r} is at {device.address}, but --speed and --from need every "
                "device on loopback, such as 127.0.0.1. They are for a simulated plant only"
            )


def is_simulated(data_dir: Path) -> bool:
    return (data_dir / MARK).exists()


def mark_simulated(data_dir: Path) -> None:
    try:
        (data_dir / MARK).touch()
    except OSError as error:
        raise InputError(f"{data_dir}: cannot be the data folder: {error.strerror}") from None


def require_no_real_readings(database: Engine, *, in_folder: bool) -> None:
    """For a store that the command line does not name, and which may thus be a real site's by accident.

    `in_folder` is false for PostgreSQL, about which the folder's mark says nothing.
    """
    if in_folder and is_simulated(folder_of(database)):
        return
    try:
        recorded = recall(database, "observe").last_reading
    except SQLAlchemyError as error:
        raise ServiceError(f"{place(database)}: cannot be opened: {cause(error)}") from None
    if recorded:
        option = "--data-dir" if in_folder else "--database-url"
        raise InputError(
            f"{place(database)}: holds readings that may be a real site's, and simulated ones would spoil its "
            f"forecasts and records. Give {option} on the command line, with the store that this run is to use"
        )
