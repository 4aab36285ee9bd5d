"""A pty that stands for the cable to a flight controller."""

import asyncio
import contextlib
import os
import tty


class SerialCable(asyncio.DatagramProtocol):
    """The vehicle's onboard link at one end, and a pty at the other."""

    def __init__(self):
        self.near, self.far = os.openpty()
        tty.setraw(self.far)
        os.set_blocking(self.near, False)

    def connection_made(self, transport):
        self.transport, self.vehicle = transport, None
        asyncio.get_running_loop().add_reader(self.near, self.forward)

    def connection_lost(self, _):
        asyncio.get_running_loop().remove_reader(self.near)
        os.close(self.near)
        os.close(self.far)

    def datagram_received(self, data, address):
        self.vehicle = address
        with contextlib.suppress(BlockingIOError):
            os.write(self.near, data)

    def forward(self):
        data = os.read(self.near, 1024)
        if self.vehicle:
            self.transport.sendto(data, self.vehicle)
