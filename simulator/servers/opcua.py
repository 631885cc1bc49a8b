"""Devices as objects on an OPC-UA server."""

from collections.abc import Mapping

from asyncua import Node, Server, ua

from drivers.device import Address, Device
from drivers.opcua import node_id, trusted_value, variant
from drivers.profile import Point


class OpcUaServer:
    def __init__(self, address: Address, devices: list[Device]) -> None:
        self._address, self._devices = address, devices
        self._server = Server()
        self._nodes: dict[ua.NodeId, Node] = {}
        self._readings: list[tuple[str, Point, Node]] = []
        self._setpoints: list[tuple[str, Point, Node]] = []

    async def start(self, setpoints: Mapping[str, float]) -> int:
        await self._server.init()
        self._server.set_endpoint(str(self._address))
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for device in self._devices:
            index = await self._server.register_namespace(device.namespace or "")
            parent = await self._server.nodes.objects.add_object(index, device.name)
            for name, point in device.setpoints.items():
                node = await self._variable(parent, node_id(device, point, index), point, setpoints.get(name, 0.0))
                await node.set_writable()
                self._setpoints.append((name, point, node))
            for name, point in device.readings.items():
                self._readings.append(
                    (name, point, await self._variable(parent, node_id(device, point, index), point, 0.0))
                )
        await self._server.start()
        return int(self._server.bserver.port) if self._server.bserver else self._address.port

    async def _variable(self, parent: Node, identifier: ua.NodeId, point: Point, value: float) -> Node:
        if identifier not in self._nodes:
            name = ua.QualifiedName(str(identifier.Identifier), identifier.NamespaceIndex)
            self._nodes[identifier] = await parent.add_variable(identifier, name, variant(point, value))
        return self._nodes[identifier]

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self, readings: Mapping[str, float]) -> None:
        for name, point, node in self._readings:
            if name in readings:
                await self._server.write_attribute_value(node.nodeid, ua.DataValue(variant(point, readings[name])))

    async def setpoints(self) -> dict[str, float | None]:
        return {
            name: trusted_value(point, self._server.read_attribute_value(node.nodeid))
            for name, point, node in self._setpoints
        }
