"""The kinds of bus, by the scheme of their address."""

from collections.abc import Callable

from drivers.device import MODBUS_TCP, OPC_UA, Address, Bus
from drivers.modbus import ModbusBus
from drivers.opcua import OpcUaBus

_KINDS: dict[str, Callable[[Address], Bus]] = {MODBUS_TCP: ModbusBus, OPC_UA: OpcUaBus}


def open_bus(address: Address) -> Bus:
    return _KINDS[address.scheme](address)
