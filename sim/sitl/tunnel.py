"""Loopback ports of a worker that lead to ports and terminals of the harness's computer.

Everything goes through one of Dask's own connections, so nothing more is opened to the network.
"""

import asyncio
import contextlib
import itertools
import os
import socket
from collections.abc import AsyncIterator, Sequence
from typing import Any, Literal, NamedTuple

from sim.vehicles.launch import LOOPBACK, free_port

_READ_BYTES = 65536

Message = tuple[Any, ...]
"""A word, and what goes with it."""


class Target(NamedTuple):
    kind: Literal["udp", "tcp", "terminal"]
    address: Any
    """A host and a port, or a path."""


class Tunnel:
    """Either end. The harness's names the `targets`, and no other can be reached."""

    def __init__(self, comm: Any, targets: Sequence[Target] = ()) -> None:
        self._comm, self._targets = comm, targets
        self._loop = asyncio.get_running_loop()
        self._outbox: list[Message] = []
        self._waiting = asyncio.Event()
        self._channels: dict[int, int] = {}
        """Descriptors, by number."""
        self._numbers = itertools.count()
        self._doors: list[socket.socket] = []
        self._writer = asyncio.create_task(self._keep_writing())

    def send(self, *message: object) -> None:
        self._outbox.append(message)
        self._waiting.set()

    async def flush(self) -> None:
        while self._waiting.is_set() and not self._writer.done():  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async def messages(self) -> AsyncIterator[Message]:
        """Those that are not the tunnel's own. Raises OSError when the connection is lost."""
        while True:
            for message in await self._comm.read():
                match message:
                    case "open", number, target:
                        self._open(number, self._targets[target])
                    case "data", number, data:
                        self._deliver(number, data)
                    case "close", number:
                        self._drop(number, tell=False)
                    case _:
                        yield tuple(message)

    def door_to(self, target: int, kind: Literal["udp", "tcp"]) -> int:
        """On the worker: a port that leads to the harness's target of this index."""
        port = free_port(kind)
        door = socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM)
        self._doors.append(door)
        door.bind((LOOPBACK, port))
        door.setblocking(False)
        if kind == "tcp":
            door.listen()
        self._loop.add_reader(door, self._admit, door, target)
        return port

    def close(self) -> None:
        self._writer.cancel()
        for door in self._doors:
            self._loop.remove_reader(door)
            door.close()
        for number in list(self._channels):
            self._drop(number, tell=False)
        self._comm.abort()

    async def _keep_writing(self) -> None:
        with contextlib.suppress(OSError):
            while await self._waiting.wait():
                batch, self._outbox = self._outbox, []
                await self._comm.write(batch)
                if not self._outbox:
                    self._waiting.clear()

    def _admit(self, door: socket.socket, target: int) -> None:
        with contextlib.suppress(OSError):
            if door.type == socket.SOCK_STREAM:
                guest = door.accept()[0]
                guest.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            else:  # Its first sender is its only one.
                door.connect(door.recvfrom(1, socket.MSG_PEEK)[1])
                self._loop.remove_reader(door)
                guest = door.dup()
            self.send("open", number := next(self._numbers), target)
            self._attach(number, guest.detach())

    def _open(self, number: int, target: Target) -> None:
        try:
            if target.kind == "terminal":
                descriptor = os.open(target.address, os.O_RDWR | os.O_NOCTTY)
            elif target.kind == "tcp":
                end = socket.create_connection(target.address, timeout=1.0)
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                descriptor = end.detach()
            else:
                with socket.socket(type=socket.SOCK_DGRAM) as end:
                    end.connect(target.address)
                    descriptor = end.detach()
        except OSError:
            self.send("close", number)
        else:
            self._attach(number, descriptor)

    def _attach(self, number: int, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._channels[number] = descriptor
        self._loop.add_reader(descriptor, self._take, number)

    def _take(self, number: int) -> None:
        try:
            data = os.read(self._channels[number], _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self.send("data", number, data)
        else:
            self._drop(number)

    def _deliver(self, number: int, data: bytes) -> None:
        """A reader that has let the kernel's buffer fill has lost its connection."""
        if number in self._channels:
            with contextlib.suppress(OSError):
                if os.write(self._channels[number], data) == len(data):
                    return
            self._drop(number)

    def _drop(self, number: int, tell: bool = True) -> None:
        if (descriptor := self._channels.pop(number, None)) is not None:
            self._loop.remove_reader(descriptor)
            os.close(descriptor)
            if tell:
                self.send("close", number)
