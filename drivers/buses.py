"""The kinds of bus, by the scheme of their address."""

from collections import defaultdict
from collections.abc import Iterable

from drivers.device import OPC_UA, Address, Bus, Device
from drivers.modbus.bus import ModbusBus
from drivers.modbus.link import Link


def open_bus(address: Address) -> Bus:
    if address.scheme == OPC_UA:
        from drivers.opcua import OpcUaBus  # asyncua is slow to import, and most sites have no use for it

        return OpcUaBus(address)
    return ModbusBus(Link(address))


def by_address(devices: Iterable[Device]) -> dict[Address, list[Device]]:
    """The devices that share each bus."""
    found = defaultdict(list)
    for device in devices:
        found[device.address].append(device)
    return found
