"""A Modbus server written from the standard. It knows no profile and no library, and it misbehaves on demand."""

import asyncio
import struct
from collections import defaultdict
from contextlib import asynccontextmanager, suppress

COILS, HOLDING, INPUT = 1, 3, 4


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


def flat(registers):
    """{address: word, or a list of words from there on} as {address: word}."""
    lists = {start: words if isinstance(words, list) else [words] for start, words in registers.items()}
    return {start + offset: word for start, words in lists.items() for offset, word in enumerate(words)}


class RawServer:
    def __init__(self, rtu=False):
        self.rtu, self.port = rtu, 0
        self.tables = defaultdict(dict)  # by (unit, function that reads it)
        self.requests, self.writes = [], []  # (unit, function, address, count), and the same with the words
        self.times = []
        self.silent = set()  # units
        self.delays_s = []  # one for each of the next requests
        self.deaf_functions = set()
        self.deaf_addresses = set()
        self.forgetful = False  # acknowledges writes and drops them
        self.closes_gaps = False  # leaves out what it lacks, so that the rest of a block shifts
        self.fills_gaps = False  # gives zeros for what it lacks
        self.transaction_id = None
        self.tamper = lambda reply: reply
        self.connections = 0
        self._writers, self._line, self._server = [], asyncio.Lock(), None

    @property
    def url(self):
        return f"modbus-{'rtu-' * self.rtu}tcp://127.0.0.1:{self.port}"

    @property
    def newest_socket(self):
        return self._writers[-1].get_extra_info("socket")

    def put(self, unit, registers, table=HOLDING):
        self.tables[unit, table] |= flat(registers)

    async def start(self):
        self._server = await asyncio.start_server(self._talk, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self):
        self._server.close()
        for writer in self._writers:
            writer.close()
        await asyncio.sleep(0)

    async def _talk(self, reader, writer):
        self.connections += 1
        self._writers.append(writer)
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                header, request = await self._receive(reader)
                async with self._line:
                    await self._reply(header, request, writer)
        writer.close()

    async def _receive(self, reader):
        if not self.rtu:
            header = await reader.readexactly(6)
            return header, await reader.readexactly(header[5])
        frame = await reader.readexactly(8)
        frame += await reader.readexactly(frame[6] + 1) if frame[1] == 16 else b""
        assert crc(frame[:-2]) == frame[-2:]
        return b"", frame[:-2]

    async def _reply(self, header, request, writer):
        unit, function, address, count = struct.unpack(">BBHH", request[:6])
        self.requests.append((unit, function, address, count))
        self.times.append(asyncio.get_running_loop().time())
        if unit in self.silent or function in self.deaf_functions or address in self.deaf_addresses:
            return
        reply = self.tamper(request[:1] + self._answer(unit, function, address, count, request))
        if self.delays_s:
            await asyncio.sleep(self.delays_s.pop(0))
        if self.rtu:  # a serial gateway sends what comes from the line to whoever is connected by then
            self._writers[-1].write(reply + crc(reply))
        else:
            writer.write((self.transaction_id or header[:2]) + struct.pack(">HH", 0, len(reply)) + reply)

    def _answer(self, unit, function, address, count, request):
        table = self.tables[unit, {5: COILS, 6: HOLDING, 16: HOLDING}.get(function, function)]
        refusal = bytes([function | 0x80, 2])
        if self.fills_gaps:
            table = dict.fromkeys(range(address, address + count), 0) | table
        if function in (HOLDING, INPUT):
            words = [table[at] for at in range(address, address + count) if at in table]
            if len(words) < count and not self.closes_gaps:
                return refusal
            return struct.pack(f">BB{count}H", function, 2 * count, *words, *[0] * (count - len(words)))
        if function == COILS:
            if not all(at in table for at in range(address, address + count)):
                return refusal
            bits, size = sum(bool(table[address + at]) << at for at in range(count)), (count + 7) // 8
            return bytes([function, size]) + bits.to_bytes(size, "little")
        words = list(struct.unpack(f">{count}H", request[7:])) if function == 16 else [count]
        if not all(address + offset in table for offset in range(len(words))):
            return refusal
        self.writes.append((unit, function, address, words))
        if not self.forgetful:
            table.update(enumerate(words, start=address))
        return request[1:6]


@asynccontextmanager
async def raw_server(rtu=False):
    server = RawServer(rtu)
    await server.start()
    try:
        yield server
    finally:
        await server.stop()
