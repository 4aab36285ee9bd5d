"""A UDP relay on a vehicle's onboard link: to reach another computer, or to cut the link."""

import asyncio
from typing import Any, Self

from beamflock_base.errors import InputError
from sim.vehicles.launch import LOOPBACK, free_port


class _End(asyncio.DatagramProtocol):
    """Passes what it receives to its `other` end, which sends it on."""

    transport: asyncio.DatagramTransport
    other: "_End"
    remote: Any = None
    muted = False

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self.remote = addr
        if not self.muted and self.other.remote is not None:
            self.other.transport.sendto(data, self.other.remote)


class Relay:
    """The vehicle sends to `port`; the service listens at `host`:`service_port`."""

    def __init__(self, host: str, service_port: int) -> None:
        self.port = free_port("udp")
        self._service_address = host, service_port
        self._vehicle, self._service = _End(), _End()
        self._vehicle.other, self._service.other = self._service, self._vehicle

    async def __aenter__(self) -> Self:
        connect = asyncio.get_running_loop().create_datagram_endpoint
        try:
            self._service.transport, _ = await connect(
                lambda: self._service, remote_addr=self._service_address
            )
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"--remote: cannot reach {self._service_address[0]}: {error}"
            ) from None
        self._service.remote = self._service.transport.get_extra_info("peername")
        self._vehicle.transport, _ = await connect(
            lambda: self._vehicle, local_addr=(LOOPBACK, self.port)
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        self._vehicle.transport.close()
        self._service.transport.close()

    def mute(self, muted: bool) -> None:
        """Drop telemetry; setpoints still get through."""
        self._vehicle.muted = muted
