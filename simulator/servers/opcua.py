"""Devices as objects on an OPC-UA server, without security."""

from asyncua import Node, Server, ua

from drivers.device import Address
from drivers.opcua import node_id, value_of, variant
from drivers.points import Point
from drivers.values import Unknown, to_raw
from simulator.servers.equipment import Equipment
from simulator.servers.unit import raw_for


class OpcUaServer:
    def __init__(self, address: Address, equipment: list[Equipment]) -> None:
        self._address, self._equipment = address, equipment
        self._server = Server()
        self._nodes: dict[ua.NodeId, Node] = {}
        self._readings: list[tuple[Equipment, str, Node]] = []
        self._setpoints: list[tuple[Equipment, str, Node]] = []

    async def start(self) -> int:
        await self._server.init()
        self._server.set_endpoint(str(self._address))
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for one in self._equipment:
            device = one.device
            index = await self._server.register_namespace(device.namespace or "")
            parent = await self._server.nodes.objects.add_object(index, device.name)
            for name, position in one.positions().items():
                lever = device.setpoints[name]
                node = await self._variable(parent, node_id(device, lever, index), lever, position)
                await node.set_writable()
                self._setpoints.append((one, name, node))
            for name, sensor in device.readings.items():
                node = await self._variable(parent, node_id(device, sensor, index), sensor, 0.0)
                self._readings.append((one, name, node))
        await self.exchange()
        await self._server.start()
        return int(self._server.bserver.port) if self._server.bserver else self._address.port

    async def _variable(self, parent: Node, identifier: ua.NodeId, point: Point, value: float) -> Node:
        if identifier not in self._nodes:
            name = ua.QualifiedName(str(identifier.Identifier), identifier.NamespaceIndex)
            self._nodes[identifier] = await parent.add_variable(identifier, name, variant(point, to_raw(point, value)))
        return self._nodes[identifier]

    async def stop(self) -> None:
        await self._server.stop()

    async def exchange(self) -> None:
        for one, name, node in self._setpoints:
            value = value_of(one.device.setpoints[name], self._server.read_attribute_value(node.nodeid))
            if not isinstance(value, Unknown):
                one.take(name, value)
        for one, name, node in self._readings:
            sensor, shown = one.device.readings[name], one.shown[name]
            status = ua.StatusCodes.BadSensorFailure if shown is None else ua.StatusCodes.Good
            data = ua.DataValue(variant(sensor, raw_for(sensor, shown or 0.0)), ua.StatusCode(ua.UInt32(status)))
            await self._server.write_attribute_value(node.nodeid, data)
