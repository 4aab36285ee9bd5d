"""systemd's readiness and watchdog protocol, as sd_notify(3) describes it."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Never blocks or raises; does nothing outside systemd."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            target = "\0" + address[1:] if address.startswith("@") else address
            out.sendto(state.encode(), socket.MSG_DONTWAIT, target)
