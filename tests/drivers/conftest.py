import pytest

from tests.support.field import Field, wired
from tests.support.raw_modbus import raw_server


@pytest.fixture
async def server():
    async with raw_server() as one:
        yield one


@pytest.fixture
async def rtu_server():
    async with raw_server(rtu=True) as one:
        yield one


@pytest.fixture
async def poll(clock):
    fields = []

    def start(*entries, **options):
        fields.append(Field(wired(*entries, **options), clock))
        return fields[-1]

    yield start
    for bus in (bus for field in fields for bus in field.buses):
        await bus.close()
