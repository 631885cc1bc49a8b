"""What has been learnt about one Modbus device's registers, and how to read them in the light of that."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from drivers.device import Device, DeviceError
from drivers.modbus import registers
from drivers.modbus.link import Link, NoSuchRegister
from drivers.modbus.registers import Block, Span
from drivers.modbus.sunspec import Chain
from drivers.points import Lever, Sensor
from drivers.values import Absent, Unknown

Fetched = dict[Span, Sequence[int] | Unknown]


@dataclass
class Layout:
    """`sensors` and `levers` hold each series' possible places on this device, best first."""

    sensors: dict[str, list[Sensor]]
    levers: dict[str, list[Lever]]
    chain: Chain | None = None
    apart: set[Span] = field(default_factory=set)  # in a block that was refused
    holes: dict[Span, Unknown] = field(default_factory=dict)
    reads: int = 0

    async def fetch(self, link: Link, device: Device, spans: Iterable[Span]) -> Fetched:
        """A block that is refused is read in its parts from then on, and a part that is refused is left out."""
        asked = set(spans)
        wanted, memory = asked - self.holes.keys(), Fetched()
        if self.chain:
            for model, block in self.chain.blocks(wanted - self.apart).items():
                try:
                    memory |= block.split(await _read_model(link, device, model, block))
                except NoSuchRegister:
                    self.apart.update(block.spans)
            wanted -= memory.keys()
        queue = registers.blocks(wanted - self.apart, device.timing)
        queue += map(Block.of, sorted(wanted & self.apart))
        while queue:
            block = queue.pop(0)
            try:
                memory |= block.split(await link.read(device, block.table, block.start, block.end))
            except NoSuchRegister as error:
                if len(block.spans) > 1:
                    self.apart.update(block.spans)
                    queue += map(Block.of, block.spans)
                else:
                    self.holes[block.spans[0]] = Absent(f"{block.table} register {block.start}: {error}")
        return memory | {span: self.holes[span] for span in asked & self.holes.keys()}


async def _read_model(link: Link, device: Device, model: int, block: Block) -> list[int]:
    words = await link.read(device, block.table, block.start, block.end)
    if words[0] == model and model in Chain.INVERTERS and not any(words[2:]):
        # Some Fronius inverters now and then send a block of zeros, in which even the lifetime energy is 0.
        words = await link.read(device, block.table, block.start, block.end)
    if words[0] != model:
        raise DeviceError(f"SunSpec model {model} is no longer at {block.start}")
    return words
