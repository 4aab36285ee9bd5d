"""Real brokers for tests, on free loopback ports: `with mosquitto(tmp_path) as broker:`."""

import socket
import subprocess
import sys
import time

from sim.sitl.brokers import mosquitto_launch
from sim.vehicles.launch import free_port
from tests.support import program


class BrokerProcess:
    """Listening once entered. `kill` and `start` make an outage on the same port."""

    def __init__(self, command, port, scheme="mqtt"):
        self.command = command
        self.port = port
        self.url = f"{scheme}://127.0.0.1:{port}"
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.process = subprocess.Popen(self.command)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        raise AssertionError(f"the broker did not start: {self.command}")

    def kill(self):
        self.process.kill()
        self.process.wait()


def embedded():
    port = free_port("tcp")
    return BrokerProcess([sys.executable, "-P", "-m", "sim.sitl.broker", str(port)], port)


def mosquitto(folder):
    """With no login and no TLS; its configuration is written into `folder`."""
    port = free_port("tcp")
    return BrokerProcess(mosquitto_launch(program("mosquitto"), port, folder).argv, port)


def secure_mosquitto(credentials, port):
    """As configured by `flightctl credentials --host 127.0.0.1 --port PORT --out CREDENTIALS`."""
    command = _mosquitto_command(credentials / "broker" / "mosquitto.conf")
    return BrokerProcess(command, port, "mqtts")


def _mosquitto_command(configuration):
    return [program("mosquitto"), "-c", str(configuration)]
