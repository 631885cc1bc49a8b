"""The OPC-UA driver against a server that knows nothing of profiles. One server serves all, since it starts slowly."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_session import InternalSession

from drivers import opcua
from drivers.device import DeviceError, Refused
from drivers.profile import Timing
from drivers.values import Unknown
from service.errors import InputError
from tests.support.cable import states_of_the_other_end, unplugged
from tests.support.certificates import make_trust
from tests.support.field import connected, entry, read_at_last, wired

pytestmark = pytest.mark.asyncio(loop_scope="module")
POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("ems", "s3cret") else None


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plc")
    security, server = make_trust(folder), Server(user_manager=OneUser())
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await server.load_certificate(folder / "server.pem")
    await server.load_private_key(folder / "server-key.pem")
    server.set_security_policy([getattr(ua.SecurityPolicyType, f"{name}_SignAndEncrypt") for name in POLICIES])
    await server.register_namespace("urn:other")
    index = await server.register_namespace("urn:gridhelm:generic")

    async def add(name, value, kind):
        return await server.nodes.objects.add_variable(ua.NodeId(name, index), name, ua.Variant(value, kind))

    await add("Pv1.PowerW", 2500, ua.VariantType.Int32)
    available = await add("Pv1.AvailableW", 4000, ua.VariantType.Int32)
    limit = await add("Pv1.LimitW", 0, ua.VariantType.UInt32)
    await limit.set_writable()
    await add("Pv2.LimitW", 0, ua.VariantType.UInt32)

    def connect(unit=1, timeout_s=5, **changes):
        url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
        table = {} if changes.get("insecure") else {"security": security | changes}
        return connected(
            entry("generic-pv-inverter", url, "pv", unit=unit, timeout_s=timeout_s, **table), folder=folder
        )

    async with server:
        yield SimpleNamespace(**locals())


@pytest.mark.parametrize("policy", POLICIES)
async def test_it_reads_over_a_signed_and_encrypted_channel(plc, policy):
    async with plc.connect(policy=policy) as (bus, device):
        assert (await bus.read(device))["pv_kw"] == 2.5
        assert "s3cret" not in repr(device)


@pytest.mark.parametrize(
    "changes",
    [{"server_certificate": "stranger.pem", "timeout_s": 1}, {"credentials": "wrong-login.toml"}, {"insecure": True}],
)
async def test_another_server_or_a_wrong_login_gives_no_data(plc, changes):
    async with plc.connect(**changes) as (bus, device):
        with pytest.raises(DeviceError) as failure:
            await bus.read(device)
    assert ("[device.security]" if "insecure" in changes else "server_certificate") in failure.value.advice


async def test_a_status_that_is_not_good_makes_the_value_unknown(plc):
    doubtful = ua.StatusCode(ua.StatusCodes.UncertainSensorNotAccurate)
    await plc.server.write_attribute_value(
        plc.available.nodeid, ua.DataValue(ua.Variant(9, ua.VariantType.Int32), doubtful)
    )
    async with plc.connect() as (bus, device):
        assert (await bus.read(device))["pv_available_kw"] == Unknown("its status is UncertainSensorNotAccurate")
    async with plc.connect(unit=2) as (bus, device):
        assert (await bus.read(device))["pv_kw"] == Unknown("its status is BadNodeIdUnknown")
        with pytest.raises(Refused, match="BadUserAccessDenied"):
            await bus.write(device, "pv_limit_kw", 1)


async def test_an_optional_node_that_the_server_lacks_is_not_asked_for_at_every_poll(plc, monkeypatch):
    service, asked = plc.server.iserver.attribute_service, []
    read = service.read

    def counted(parameters):
        asked.extend(node.NodeId.Identifier for node in parameters.NodesToRead)
        return read(parameters)

    monkeypatch.setattr(service, "read", counted)
    async with plc.connect() as (bus, device):
        extra = device.readings["pv_available_kw"].model_copy(update={"node": "s=Absent", "optional": True})
        device = replace(device, readings=device.readings | {"pv_available_kw": extra})
        for _ in range(10):
            assert await bus.read(device) == {
                "pv_kw": 2.5,
                "pv_available_kw": Unknown("its status is BadNodeIdUnknown"),
            }
    assert (asked.count("Pv1.PowerW"), asked.count("Absent")) == (10, 2)


async def test_a_write_is_typed_and_carries_no_timestamp(plc, monkeypatch):
    service, seen = plc.server.iserver.attribute_service, []
    write = service.write

    async def like_an_s7(parameters, *more, **options):
        (node,) = parameters.NodesToWrite
        if node.NodeId == plc.limit.nodeid:
            seen.append(node.Value.Value)
            if node.Value.SourceTimestamp or node.Value.ServerTimestamp:
                return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)]
        return await write(parameters, *more, **options)

    monkeypatch.setattr(service, "write", like_an_s7)
    async with plc.connect() as (bus, device):
        await bus.write(device, "pv_limit_kw", 1.5)
        assert await bus.read_back(device, "pv_limit_kw") == 1.5
    assert seen == [ua.Variant(1500, ua.VariantType.UInt32)]


async def test_a_session_that_is_lost_is_rebuilt_and_none_is_left_behind(plc):
    def sessions():
        return [client.processor.session for client in plc.server.bserver.clients if client.processor.session]

    async with plc.connect() as (bus, device):
        await bus.read(device)
        lost = sessions()[-1]
        await lost.close_session()
        with pytest.raises(DeviceError):
            await bus.read(device)
        assert (await bus.read(device))["pv_kw"] == 2.5
        rebuilt = sessions()[-1]
    assert rebuilt is not lost
    assert not rebuilt.is_activated()
    assert not plc.server.iserver.subscription_service.subscriptions


def newest_socket(plc):
    return plc.server.bserver.clients[-1].transport.get_extra_info("socket")


async def test_a_write_that_was_given_up_is_not_resent(plc):
    async with plc.connect() as (bus, device):
        await bus.read(device)
        with unplugged(newest_socket(plc)):
            with pytest.raises(DeviceError, match="no answer"):
                await bus.write(replace(device, timing=Timing(timeout_s=0.1)), "pv_limit_kw", 7)
            await asyncio.sleep(0)
            assert states_of_the_other_end(newest_socket(plc)) == []


async def test_a_link_that_dies_between_two_polls_leaves_no_socket_open(plc, monkeypatch):
    monkeypatch.setattr(opcua, "WATCHDOG_S", 0.2)
    async with plc.connect() as (bus, device):
        await bus.read(device)
        with unplugged(newest_socket(plc)):
            await asyncio.sleep(0.6)
            with pytest.raises(DeviceError):
                await bus.read(device)
            await asyncio.sleep(0)
            assert 1 not in states_of_the_other_end(newest_socket(plc))


async def test_a_slow_device_keeps_its_timeout_on_a_session_that_a_quick_one_opened(plc, monkeypatch):
    read = InternalSession.read

    async def slowly(*arguments):
        await asyncio.sleep(2)
        return await read(*arguments)

    async with plc.connect(timeout_s=0.6) as (bus, quick):
        await read_at_last(bus, quick)
        monkeypatch.setattr(InternalSession, "read", slowly)
        assert (await bus.read(replace(quick, timing=Timing(timeout_s=30))))["pv_kw"] == 2.5


async def test_a_mistyped_host_is_a_failure_of_the_device():
    async with connected(entry("generic-weather", "opc.tcp://127.0..1")) as (bus, device):
        with pytest.raises(DeviceError) as failure:
            await bus.read(device)
    assert "Check the address" in failure.value.advice


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"server_certificate": "absent.pem"}, "absent.pem: cannot be read"),
        ({"certificate": "login.toml"}, "is not a certificate"),
        ({"private_key": "server-key.pem"}, "is not the key of client.pem"),
        ({"private_key": "client.pem"}, "is not an RSA key"),
        ({"credentials": "typo.toml"}, "must hold user"),
    ],
)
async def test_bad_security_files_are_refused_without_showing_a_password(plc, changes, message):
    (plc.folder / "typo.toml").write_text('user = "ems"\npassword = 123456\n')
    with pytest.raises(InputError, match=message) as failure:
        wired(entry("generic-weather", "opc.tcp://127.0.0.1", security=plc.security | changes), folder=plc.folder)
    assert "123456" not in str(failure.value)
