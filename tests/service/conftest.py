import httpx
import pytest

from benchmarks.stepped import generic_devices
from service.api.app import create_app
from service.runtime import Service
from service.store.tokens import create_token
from tests.support.sites import make_site


@pytest.fixture
async def service(database, clock):
    site = make_site()
    return Service(site, generic_devices(site), database, clock)


@pytest.fixture
def app(service):
    return create_app(service, loopback_only=True)


@pytest.fixture
def connect(app):
    def connect(token=None, app=app, address="127.0.0.1"):
        transport = httpx.ASGITransport(app, client=(address, 1))
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1:8480", headers=headers)

    return connect


@pytest.fixture
def operator(connect, database):
    return connect(create_token(database, "night shift"))


@pytest.fixture
def logged(service, connect):
    async def logged():
        await service.journal.flush()
        return [event["message"] for event in (await connect().get("/api/v1/events")).json()["events"]]

    return logged
