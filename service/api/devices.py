"""A device's health, as the API shows it."""

from drivers.values import Unknown
from service.api.schemas import DeviceHealth, DeviceReading, DeviceSetpoint
from service.clock import Clock
from service.field.poller import Link
from service.words.setpoints import reason


def health(link: Link, clock: Clock) -> DeviceHealth:
    device, problems = link.device, link.problems
    return DeviceHealth(
        name=device.name,
        profile=device.profile,
        url=str(device.address),
        unit=device.unit,
        state="down" if link.error else "waiting" if link.answered_at_s is None else "degraded" if problems else "ok",
        problems=problems,
        advice=link.advice or None,
        age_s=None if link.answered_at_s is None else clock.monotonic() - link.answered_at_s,
        response_s=link.response_s,
        polls=link.polls,
        failures=link.failures,
        readings={
            name: DeviceReading(value=None, problem=value.cause)
            if isinstance(value, Unknown)
            else DeviceReading(value=value, problem=None)
            for name, value in link.values.items()
        },
        setpoints={
            name: DeviceSetpoint(
                value=writer.last and writer.last.value,
                cause=writer.last and writer.last.cause,
                reason=writer.last and reason(writer.last),
                confirmed=writer.confirmed,
                problem=writer.problem,
                writes_left=writer.budget and writer.budget.left,
            )
            for name, writer in link.writers.items()
        },
    )
