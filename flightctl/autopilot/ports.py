"""An autopilot's URL, and having its port to ourselves. MAVSDK would share it without a word."""

import contextlib
import errno
import fcntl
import os
import re
import socket
import termios
from collections.abc import Iterator

from beamflock_base.errors import InputError

_NETWORK = re.compile(r"(udpin|udpout|tcpin|tcpout|tcp)://([A-Za-z0-9.-]+):([0-9]{1,5})")
_SERIAL = re.compile(r"serial(?:_flowcontrol)?://(/[^\0]+):[0-9]{3,7}")
_FORMS = (
    "udpin://HOST:PORT, udpout://HOST:PORT, tcpout://HOST:PORT, tcpin://HOST:PORT "
    "or serial:///dev/DEVICE:BAUD"
)


def check_form(url: str) -> None:
    """Raises InputError for a URL that no computer could open."""
    network = _NETWORK.fullmatch(url)
    if not serial_device(url) and not (network and 0 < int(network[3]) < 65536):
        raise InputError(f"autopilot {url!r}: write {_FORMS}")


def serial_device(url: str) -> str | None:
    serial = _SERIAL.fullmatch(url)
    return serial[1] if serial else None


def check_free(url: str) -> None:
    """MAVSDK binds with SO_REUSEADDR, so it would silently steal another program's datagrams."""
    network = _NETWORK.fullmatch(url)
    if not network or not network[1].endswith("in"):
        return
    udp, host, port = network[1] == "udpin", network[2], int(network[3])
    with socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not udp)
        try:
            probe.bind((host, port))
        except OSError as error:
            taken = f"port {port} is taken; stop the program that holds it, or choose another"
            cause = taken if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(f"autopilot {url}: {cause}") from None


@contextlib.contextmanager
def locked(url: str, device: str) -> Iterator[int]:
    """The open device, under the lock that pyserial takes. Two readers would split its bytes."""
    with contextlib.ExitStack() as stack:
        try:
            port = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            stack.callback(os.close, port)
            fcntl.flock(port, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            causes: dict[int | None, str] = {
                errno.ENOENT: f"there is no serial device {device}",
                errno.EACCES: "no permission; add this user to the device's group",
                errno.EAGAIN: "another program has the device, such as the service; stop it",
            }
            cause = causes.get(error.errno, error.strerror)
            raise InputError(f"autopilot {url}: {cause}") from None
        yield port


def stop_spinning(port: int) -> None:
    """MAVSDK sets VMIN to 0, so that an idle port reads as empty, and it retries without pause."""
    with contextlib.suppress(termios.error):
        settings = termios.tcgetattr(port)
        settings[6][termios.VMIN] = 1
        termios.tcsetattr(port, termios.TCSANOW, settings)
