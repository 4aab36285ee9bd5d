"""MAVSDK's side of the link: opening a URL, finding one vehicle, and passing messages.

It uses MAVSDK's blocking interface, whose calls here only queue work. The asyncio one puts an
unbounded queue behind each subscription and a thread hop before each message sent.
"""

import contextlib
import errno
import logging
import os
import re
import socket
import tempfile
import termios
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import mavsdk
import msgspec
from mavsdk.plugins.ftp import Ftp, FtpResult
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkMessage

from flightctl.autopilot.telemetry import Fields
from radio.errors import InputError

AUTOPILOT_COMPONENT = 1
OWN_COMPONENT = 191
"""MAV_COMP_ID_ONBOARD_COMPUTER. Posing as a ground station would hide the loss of the real one."""

_NETWORK = re.compile(r"(udpin|udpout|tcpin|tcpout|tcp)://([A-Za-z0-9.-]+):([0-9]{1,5})")
_SERIAL = re.compile(r"serial(?:_flowcontrol)?://(/.+):[0-9]{3,7}")
_FORMS = (
    "udpin://HOST:PORT, udpout://HOST:PORT, tcpout://HOST:PORT, tcpin://HOST:PORT "
    "or serial:///dev/DEVICE:BAUD"
)
_log = logging.getLogger(__name__)


class Connection:
    """The callbacks run on MAVSDK's thread."""

    def __init__(
        self,
        url: str,
        system_id: int,
        names: Iterable[str],
        on_message: Callable[[str, Fields], None],
    ) -> None:
        _check(url)
        self._url, self._system_id, self._names = url, system_id, tuple(names)
        self._on_message = on_message
        self._direct: Any = None
        self._ftp: Any = None
        self._cleanup = contextlib.ExitStack()
        self.strangers: list[int] = []
        """Other autopilots heard before ours."""
        _quieten()
        self._sdk = mavsdk.Mavsdk(
            mavsdk.Configuration.create_manual(system_id, OWN_COMPONENT, True)
        )
        try:
            self._open()
        except mavsdk.exceptions.ConnectionError as error:
            self._sdk.destroy()
            cause = str(error).rpartition(" ")[2].lower().replace("_", " ")
            raise InputError(f"autopilot {url}: cannot be opened: {cause}") from None

    def close(self) -> None:
        self._direct = None
        self._sdk.destroy()
        self._cleanup.close()

    def find(self) -> bool:
        """Whether the vehicle has ever been heard. MAVSDK keeps it through silences."""
        if self._direct is None:
            heard = {s.get_system_id(): s for s in self._sdk.get_systems() if s.has_autopilot()}
            self.strangers = sorted(heard.keys() - {self._system_id})
            if self._system_id in heard:
                self._subscribe(heard[self._system_id])
        return self._direct is not None

    def reopen_serial(self) -> None:
        """MAVSDK reconnects sockets, but not a serial device that was unplugged."""
        if not _SERIAL.fullmatch(self._url):
            return
        self._sdk.remove_connection(self._handle)
        try:
            self._open()
        except mavsdk.exceptions.ConnectionError as error:
            _log.debug("%s: %s", self._url, error)

    def send(self, name: str, fields: Fields) -> None:
        """Queue one message for the vehicle, once; nothing happens before it is found."""
        if direct := self._direct:
            text = msgspec.json.encode(fields).decode()
            direct.send_message(
                MavlinkMessage(name, 0, 0, self._system_id, AUTOPILOT_COMPONENT, text)
            )

    def download(self, path: str, on_done: Callable[[bytes | None], None]) -> None:
        """Start to fetch a file from a vehicle that has been found. None stands for failure."""
        try:
            folder = tempfile.TemporaryDirectory(prefix="beamflock-")
        except OSError:
            on_done(None)
            return
        self._cleanup.enter_context(folder)

        def progress(result: Any, *_: object) -> None:
            if result != FtpResult.NEXT:
                file = Path(folder.name, Path(path).name)
                content = file.read_bytes() if result == FtpResult.SUCCESS else None
                folder.cleanup()
                on_done(content)

        self._ftp.download_async(path, folder.name, False, progress)

    def _open(self) -> None:
        self._handle = self._sdk.add_any_connection_with_handle(self._url)
        if serial := _SERIAL.fullmatch(self._url):
            _stop_spinning(serial[1])

    def _subscribe(self, system: Any) -> None:
        direct = MavlinkDirect(system)
        for name in self._names:
            direct.subscribe_message(name, self._deliver)
        self._ftp, self._direct = Ftp(system), direct

    def _deliver(self, message: Any, _: None) -> None:
        if message.component_id == AUTOPILOT_COMPONENT:
            self._on_message(message.message_name, msgspec.json.decode(message.fields_json))


def _stop_spinning(device: str) -> None:
    """MAVSDK sets VMIN to 0, so that an idle port reads as empty, and it retries without pause."""
    with contextlib.suppress(OSError, termios.error), contextlib.ExitStack() as stack:
        port = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        stack.callback(os.close, port)
        settings = termios.tcgetattr(port)
        settings[6][termios.VMIN] = 1
        termios.tcsetattr(port, termios.TCSANOW, settings)


def _quieten() -> None:
    """Send MAVSDK's log to `logging`. It is set once: MAVSDK may be inside the old callback."""
    if mavsdk.logging._log_callback_ref is None:
        mavsdk.log_subscribe(_forward_log)


def _forward_log(level: int, text: str, *_: object) -> bool:
    _log.debug("MAVSDK: %s", text)
    return True


def _check(url: str) -> None:
    if serial := _SERIAL.fullmatch(url):
        device = Path(serial[1])
        if not device.is_char_device():
            raise InputError(f"autopilot {url}: there is no serial device {device}")
        if not os.access(device, os.R_OK | os.W_OK):
            raise InputError(f"autopilot {url}: no permission; add this user to the device's group")
        return
    network = _NETWORK.fullmatch(url)
    if not network or not 0 < int(network[3]) < 65536:
        raise InputError(f"autopilot {url!r}: write {_FORMS}")
    if network[1].endswith("in"):
        _check_free(url, network[1] == "udpin", network[2], int(network[3]))


def _check_free(url: str, udp: bool, host: str, port: int) -> None:
    """MAVSDK binds with SO_REUSEADDR, so it would silently steal another program's datagrams."""
    with socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not udp)
        try:
            probe.bind((host, port))
        except OSError as error:
            taken = f"port {port} is taken; stop the program that holds it, or choose another"
            cause = taken if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(f"autopilot {url}: {cause}") from None
