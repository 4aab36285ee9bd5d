"""For each kind of URL: how it is opened, read and written, and what starting afresh means."""

import contextlib
import errno
import ipaddress
import math
import os
import select
import socket
import struct
import termios
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from flightctl.autopilot import ports
from flightctl.autopilot.stream import READ_BYTES, Stream

_MAGIC = (b"\xfd", b"\xfe")
_BATCH = 64
_PEERS = 8
_PEER_S = 10.0
_QUIET_S = 2.0
"""Two heartbeats."""
_UNACKNOWLEDGED_MS = 3000


class Channel(ABC):
    """`send` may be called from any thread, and the rest from one."""

    @property
    @abstractmethod
    def broken(self) -> bool:
        """Whether nothing will be heard until `open` is called again."""

    @abstractmethod
    def open(self) -> None:
        """Open it, or start afresh. An OSError's text is for the user."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def watched(self) -> dict[int, int]:
        """The events to poll for, by descriptor."""

    @abstractmethod
    def serve(self, ready: dict[int, int]) -> list[bytes]:
        """Act on the events that came, and return what was read."""

    @abstractmethod
    def send(self, frame: bytes) -> None: ...


def channel_for(url: str) -> Channel:
    ports.check_form(url)
    if ports.serial_device(url):
        return _Serial(url)
    scheme, host, port = ports.network_address(url)
    if scheme.startswith("udp"):
        return _Udp(host, port, calls=scheme == "udpout")
    return _TcpIn(host, port) if scheme == "tcpin" else _TcpOut(host, port)


class _Udp(Channel):
    """A new socket keeps the old one's port and peers: PX4 answers only its first caller."""

    def __init__(self, host: str, port: int, calls: bool) -> None:
        self._address, self._calls = (host, port), calls
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._local: tuple[str, int] | None = None
        self._called: set[tuple[str, int]] = set()
        self._heard: dict[tuple[str, int], float] = {}

    @property
    def broken(self) -> bool:
        return self._socket is None

    def open(self) -> None:
        if self._local is None:
            local = address = ports.resolve(*self._address)
            if self._calls:
                self._called = {address}
                local = "127.0.0.1" if ipaddress.ip_address(address[0]).is_loopback else "", 0
        else:
            local = self._local
            if self._calls:
                with contextlib.suppress(OSError):
                    self._called = {ports.resolve(*self._address)}
        with self._lock:
            self._close()
            self._socket = ports.bind(socket.SOCK_DGRAM, local)
            self._local = self._socket.getsockname()

    def close(self) -> None:
        with self._lock:
            self._close()

    def watched(self) -> dict[int, int]:
        return {self._socket.fileno(): select.POLLIN} if self._socket else {}

    def serve(self, ready: dict[int, int]) -> list[bytes]:
        datagrams: list[bytes] = []
        while self._socket and len(datagrams) < _BATCH:
            try:
                data, peer = self._socket.recvfrom(READ_BYTES)
            except BlockingIOError:
                break
            except OSError:
                self.close()
                break
            datagrams.append(data)
            if data.startswith(_MAGIC):
                self._remember(peer)
        return datagrams

    def send(self, frame: bytes) -> None:
        with self._lock:
            if self._socket:
                for peer in self._called | self._heard.keys():
                    with contextlib.suppress(OSError):
                        self._socket.sendto(frame, peer)

    def _remember(self, peer: tuple[str, int]) -> None:
        """A peer is forgotten only for a newer one, so that silence does not stop the setpoints."""
        now = time.monotonic()
        if now - self._heard.get(peer, -math.inf) < _QUIET_S / 4:
            return
        others = [(p, t) for p, t in self._heard.items() if p != peer and now - t < _PEER_S]
        self._heard = dict([*others[1 - _PEERS :], (peer, now)])

    def _close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


class _Streamed(Channel):
    def __init__(self, discard: Callable[[int], None]) -> None:
        self._stream = Stream(discard)

    def watched(self) -> dict[int, int]:
        return self._stream.watched()

    def serve(self, ready: dict[int, int]) -> list[bytes]:
        return self._stream.serve(ready)

    def send(self, frame: bytes) -> None:
        self._stream.send(frame)


class _Serial(_Streamed):
    """The path is followed anew each time, since it may now lead to another device."""

    def __init__(self, url: str) -> None:
        super().__init__(_flush)
        self._url = url

    @property
    def broken(self) -> bool:
        return self._stream.descriptor is None

    def open(self) -> None:
        self._stream.replace(None)
        self._stream.replace(ports.open_serial(self._url))

    def close(self) -> None:
        self._stream.replace(None, discard=False)


class _Tcp(_Streamed):
    """The `_door` listens or dials. The old connection serves until a new one comes through it."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__(_reset)
        self._address = host, port
        self._door: socket.socket | None = None

    def close(self) -> None:
        self._shut_door()
        self._stream.replace(None, discard=False)

    def _shut_door(self) -> None:
        if self._door:
            self._door.close()
        self._door = None

    def _adopt(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        # Or a peer that vanished would be tried for minutes, and then be given old commands.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)
        self._stream.replace(connection.detach())


class _TcpOut(_Tcp):
    """A peer that is absent is no error, since it may start later."""

    @property
    def broken(self) -> bool:
        return self._door is None and self._stream.descriptor is None

    def open(self) -> None:
        self._shut_door()
        with contextlib.suppress(OSError):
            address = ports.resolve(*self._address)
            self._door = socket.socket()
            self._door.setblocking(False)
            self._door.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)
            if self._door.connect_ex(address) not in (0, errno.EINPROGRESS):
                self._shut_door()

    def watched(self) -> dict[int, int]:
        return super().watched() | ({self._door.fileno(): select.POLLOUT} if self._door else {})

    def serve(self, ready: dict[int, int]) -> list[bytes]:
        data = super().serve(ready)
        if self._door and self._door.fileno() in ready:
            with contextlib.suppress(OSError):
                # A call to a free port of this computer can be answered by the caller itself.
                if self._door.getpeername() != self._door.getsockname():
                    self._adopt(self._door)
            self._shut_door()
        return data


class _TcpIn(_Tcp):
    """We cannot call back, so a quiet caller is kept, but gives way to the next one."""

    @property
    def broken(self) -> bool:
        return self._door is None

    def open(self) -> None:
        if self._door is None:
            self._door = ports.bind(socket.SOCK_STREAM, ports.resolve(*self._address))
        if not self._quiet():
            self._stream.replace(None)

    def watched(self) -> dict[int, int]:
        door = {self._door.fileno(): select.POLLIN} if self._door and self._quiet() else {}
        return super().watched() | door

    def serve(self, ready: dict[int, int]) -> list[bytes]:
        data = super().serve(ready)
        if self._door and self._door.fileno() in ready and self._quiet():
            try:
                with self._door.accept()[0] as connection:
                    self._adopt(connection)
            except (BlockingIOError, ConnectionError):
                pass
            except OSError:
                self._shut_door()
        return data

    def _quiet(self) -> bool:
        return time.monotonic() - self._stream.heard_at > _QUIET_S


def _flush(port: int) -> None:
    """Closing would otherwise wait up to 30 s for a line that flow control has stopped."""
    with contextlib.suppress(termios.error):
        termios.tcflush(port, termios.TCOFLUSH)


def _reset(connection: int) -> None:
    """Closing would otherwise leave the kernel to deliver old commands."""
    with contextlib.suppress(OSError), socket.socket(fileno=os.dup(connection)) as copy:
        copy.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
