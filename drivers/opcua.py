"""OPC-UA, polled, without security."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from asyncua import Client, Node, ua
from asyncua.ua.uaerrors import UaError

from drivers.device import Address, Device, DeviceError
from drivers.profile import Point, RawType

VARIANT_TYPES: dict[RawType, ua.VariantType] = {
    "u16": ua.VariantType.UInt16,
    "s16": ua.VariantType.Int16,
    "u32": ua.VariantType.UInt32,
    "s32": ua.VariantType.Int32,
    "f32": ua.VariantType.Float,
}
CLOSE_TIMEOUT_S = 1.0


def variant(point: Point, value: float) -> ua.Variant:
    return ua.Variant(point.raw(value), VARIANT_TYPES[point.type])


def node_id(device: Device, point: Point, namespace_index: int) -> ua.NodeId:
    return ua.NodeId.from_string(f"ns={namespace_index};{device.node(point)}")


def trusted_value(point: Point, data: ua.DataValue) -> float | None:
    raw = data.Value.Value if data.Value else None
    good = data.StatusCode is None or data.StatusCode.is_good()
    return point.value(raw) if good and isinstance(raw, int | float) else None


class OpcUaBus:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._client: Client | None = None
        self._namespaces: list[str] = []

    async def read(self, device: Device) -> dict[str, float | None]:
        async with self._session(device) as client:
            # Unlike read_values, this keeps each value's status.
            found = await client.read_attributes(
                [self._node(client, device, point) for point in device.readings.values()]
            )
        return {
            name: trusted_value(point, data) for (name, point), data in zip(device.readings.items(), found, strict=True)
        }

    async def write(self, device: Device, setpoint: str, value: float) -> None:
        point = device.setpoints[setpoint]
        async with self._session(device) as client:
            # A bare value would get a timestamp, which some PLCs refuse.
            await self._node(client, device, point).write_value(ua.DataValue(variant(point, value)))

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError, UaError):
                await asyncio.wait_for(client.disconnect(), CLOSE_TIMEOUT_S)
            client.disconnect_socket()

    def _node(self, client: Client, device: Device, point: Point) -> Node:
        if device.namespace not in self._namespaces:
            raise DeviceError(f"the server has no namespace {device.namespace}")
        return client.get_node(node_id(device, point, self._namespaces.index(device.namespace)))

    @asynccontextmanager
    async def _session(self, device: Device) -> AsyncIterator[Client]:
        try:
            async with asyncio.timeout(device.timeout_s):
                if self._client is None:
                    self._client = Client(str(self._address))
                    await self._client.connect()
                    self._namespaces = await self._client.get_namespace_array()
                yield self._client
        except (OSError, UaError) as error:
            await self.close()
            raise DeviceError(f"{self._address}: {str(error) or 'no answer'}") from error
