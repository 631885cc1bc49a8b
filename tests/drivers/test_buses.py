"""The drivers against servers that know nothing of profiles."""

import asyncio
import struct

import pytest
from asyncua import Server, ua

from drivers.buses import open_bus
from drivers.device import Address, Device, DeviceError
from drivers.profile import Point

POWER = Point(asset="pv", quantity="kw", type="s32", scale=0.001, table="input", address=7, node="s=Pv{unit}.Power")
LIMIT = Point(asset="pv", quantity="limit_kw", type="u32", scale=0.001, address=20, node="s=Pv{unit}.Limit")


def device(scheme, port):
    address = Address(scheme, "127.0.0.1", port)
    return Device("pv", address, 3, {"pv_kw": POWER}, {"pv_limit_kw": LIMIT}, "urn:test", timeout_s=1.0)


@pytest.fixture
async def scripted():
    """A Modbus server that gives the replies in its list, or for None stays silent. It notes the requests."""
    replies, requests = [], []

    async def talk(reader, writer):
        while header := await reader.read(6):
            requests.append((await reader.readexactly(header[5])).hex())
            if (reply := replies.pop(0)) is not None:
                writer.write(header[:4] + struct.pack(">H", len(reply) // 2) + bytes.fromhex(reply))
        writer.close()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        pv = device("modbus-tcp", server.sockets[0].getsockname()[1])
        bus = open_bus(pv.address)
        yield bus, pv, replies, requests
        await bus.close()


async def test_modbus_frames_are_those_of_the_standard(scripted):
    bus, pv, replies, requests = scripted
    replies += ["03040400003039", "031000140002"]
    assert await bus.read(pv) == {"pv_kw": 12.345}
    await bus.write(pv, "pv_limit_kw", 70)
    assert requests == ["030400070002", "0310001400020400011170"]


@pytest.mark.parametrize(
    ("reply", "cause"), [("038402", "illegal address"), ("0304020001", "1 registers for 2"), (None, "no answer")]
)
async def test_modbus_names_a_failure_and_then_recovers(scripted, reply, cause):
    bus, pv, replies, _ = scripted
    replies += [reply, "030404000003e8"]
    with pytest.raises(DeviceError, match=cause):
        await bus.read(pv)
    assert await bus.read(pv) == {"pv_kw": 1.0}


async def test_opcua_reads_with_status_writes_typed_and_notices_a_server_that_is_gone():
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await server.register_namespace("urn:other")
    index = await server.register_namespace("urn:test")
    add = server.nodes.objects.add_variable
    power = await add(ua.NodeId("Pv3.Power", index), "Power", ua.Variant(2500, ua.VariantType.Int32))
    limit = await add(ua.NodeId("Pv3.Limit", index), "Limit", ua.Variant(0, ua.VariantType.UInt32))
    await limit.set_writable()
    async with server:
        pv = device("opc.tcp", server.bserver.port)
        bus = open_bus(pv.address)
        assert await bus.read(pv) == {"pv_kw": 2.5}
        await bus.write(pv, "pv_limit_kw", 1.5)
        assert await limit.read_value() == 1500
        doubtful = ua.StatusCode(ua.StatusCodes.UncertainSensorNotAccurate)
        await server.write_attribute_value(power.nodeid, ua.DataValue(ua.Variant(9, ua.VariantType.Int32), doubtful))
        assert await bus.read(pv) == {"pv_kw": None}
    for _ in range(2):
        with pytest.raises(DeviceError):
            await bus.read(pv)
    await bus.close()
