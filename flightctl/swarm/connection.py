"""One MQTT connection that looks after itself. Everything is QoS 0: a late message is useless."""

import asyncio
import contextlib
import secrets
import socket
import ssl
from collections.abc import Callable, Collection, Container, Sequence
from typing import Any, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessage

from flightctl.swarm.broker import Broker

KEEPALIVE_S = 2
"""A silent broker is pinged after this long, and given up after twice this."""
_ANSWER_S = 2.0
_RETRY_S = 0.2
_RETRY_REFUSED_S = 1.0
_POLL_S = 0.25
_LEAVE_S = 1.0
_BATCH = 32
"""Messages read in one turn of the event loop: few enough that a flood delays no control step."""

_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    # Not writable while anything is unsent: messages wait in the outbox, where newer ones win.
    "TCP_NOTSENT_LOWAT": 1,
    # Milliseconds. A new connection recovers from an outage sooner than TCP's own back-off.
    "TCP_USER_TIMEOUT": 2500,
}

Receiver = Callable[[str, bytes, bool], None]
"""Takes a topic, a payload and the retain flag."""


def _cork(sock: Any, corked: bool) -> None:
    with contextlib.suppress(OSError, AttributeError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, corked)


def _awaited(callback: Callable[..., None], pending: Container[int]) -> Callable[..., None]:
    """aiomqtt would report an answer to a request that it did not make."""

    def answered(client: object, userdata: object, number: int, *rest: object) -> None:
        if number in pending:
            callback(client, userdata, number, *rest)

    return answered


class _Client(aiomqtt.Client):
    """aiomqtt without its queues. This class alone touches the paho client inside it."""

    def attach(self, receive: Receiver, on_written: Callable[[], None]) -> None:
        read_one, received = self._client.loop_read, 0

        def on_message(_client: object, _userdata: object, message: MQTTMessage) -> None:
            nonlocal received
            received += 1
            receive(message.topic, bytes(message.payload), message.retain)

        def read_batch() -> None:
            """One packet a turn, as paho reads, falls ever further behind in a busy event loop."""
            for _ in range(_BATCH):
                before = received
                read_one()
                if received == before:
                    break

        self._client.loop_read = read_batch  # type: ignore[method-assign,assignment]
        self._client.on_message = on_message
        self._client.on_subscribe = _awaited(self._on_subscribe, self._pending_subscribes)
        self._client.on_unsubscribe = _awaited(self._on_unsubscribe, self._pending_unsubscribes)
        self._client.on_publish = None  # paho would build its arguments for every message.
        self._on_written = on_written
        self._client.connect_timeout = _ANSWER_S
        self._client.disable_logger()  # it would print on stderr what `fault` already says

    def take_over_socket(self) -> None:
        # aiomqtt defers this for the sake of its connecting thread, and so may watch a socket
        # that has closed meanwhile. That thread is done now.
        self._client.on_socket_register_write = lambda _client, _, sock: self._loop.add_writer(
            sock.fileno(), self._write_together
        )
        sock = self._client.socket()
        for name, value in _TCP_OPTIONS.items():
            if isinstance(sock, socket.socket) and hasattr(socket, name):
                with contextlib.suppress(OSError):
                    sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def _write_together(self) -> None:
        """All that waits goes in one packet, since on Wi-Fi each costs more than its bytes."""
        sock = self._client.socket()
        _cork(sock, True)
        self._client.loop_write()
        _cork(sock, False)
        self._on_written()

    @property
    def busy(self) -> bool:
        return self._client.want_write()

    def write(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def retune(self, dropped: Collection[str], added: Collection[str]) -> None:
        """Nobody waits for the answers, and a refusal is only silence."""
        if dropped:
            self._client.unsubscribe(sorted(dropped))
        if added:
            self._client.subscribe([(topic, 0) for topic in sorted(added)])

    async def survives(self, seconds: float) -> bool:
        self._client.loop_misc()  # aiomqtt's once a second is too coarse for so short a keepalive
        await asyncio.wait([self._disconnected], timeout=seconds)
        return self._client.socket() is not None and not self._disconnected.done()

    def abandon(self) -> None:
        """Close the socket that aiomqtt leaves open after a timeout, or is still opening."""
        self._client.on_connect = lambda *_: self._client._sock_close()
        self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()


class Connection:
    """Enters at once; connects, subscribes and reconnects in the background."""

    def __init__(
        self,
        broker: Broker,
        role: str,
        topics: Sequence[str],
        receive: Receiver,
        on_change: Callable[[], None],
        will: tuple[str, bytes] | None = None,
    ) -> None:
        """`on_change` follows each change of `fault`. `will` is also sent on leaving in order."""
        self.fault: str | None = f"not yet connected to {broker.url}"
        self._broker = broker
        # Unguessable, because a broker drops the older of two clients with one identifier.
        self._identifier = f"{role}-{secrets.token_hex(6)}"
        self._topics = topics
        self._wanted = self._tuned = frozenset[str]()
        self._receive = receive
        self._on_change = on_change
        self._will = will
        self._client: _Client | None = None
        self._outbox: dict[tuple[str, str], bytes] = {}
        self._leaving = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._leaving.set()
        try:
            if self._will:
                self.publish(*self._will)
            await asyncio.wait([self._task], timeout=_LEAVE_S)
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()

    @property
    def connected(self) -> bool:
        return self._client is not None

    def publish(self, topic: str, payload: bytes, slot: str = "") -> None:
        """Never blocks. Replaces an unsent message of the same topic and slot; lost if offline."""
        if self.connected:
            if not self._outbox:  # Once the caller has said all that it has to say.
                asyncio.get_running_loop().call_soon(self._flush)
            self._outbox[topic, slot] = payload

    def tune(self, topics: frozenset[str]) -> None:
        """Take these besides the fixed topics, in place of the last call's. Never blocks."""
        self._wanted = topics
        self._flush()

    def _retune(self, client: _Client) -> None:
        tuned, self._tuned = self._tuned, self._wanted
        if tuned is not self._wanted:
            client.retune(tuned - self._wanted, self._wanted - tuned)

    def _flush(self) -> None:
        changed = self._outbox or self._wanted is not self._tuned
        if changed and self._client is not None and not self._client.busy:
            self._retune(self._client)
            waiting, self._outbox = self._outbox, {}
            for (topic, _), payload in waiting.items():
                self._client.write(topic, payload)

    async def _keep_connected(self) -> None:
        while not self._leaving.is_set():
            pause = _RETRY_S
            try:
                await self._converse()
                fault = "the connection was lost"
            except (aiomqtt.MqttError, OSError) as error:
                fault = self._explain(error)
                if isinstance(error, MqttConnectError):
                    pause = _RETRY_REFUSED_S
            if not self._leaving.is_set():
                self._set_fault(f"{self._broker.url}: {fault}")
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._leaving.wait(), pause)

    async def _converse(self) -> None:
        """One connection, from opening it until it is lost or we leave."""
        login = self._broker.login
        client = _Client(
            self._broker.host,
            self._broker.port,
            username=login.username if login else None,
            password=login.password.get_secret_value() if login else None,
            identifier=self._identifier,
            will=aiomqtt.Will(*self._will) if self._will else None,
            clean_session=True,
            keepalive=KEEPALIVE_S,
            timeout=_ANSWER_S,
            tls_context=self._broker.tls,
        )
        client.attach(self._receive, self._flush)
        try:
            await client.__aenter__()
            client.take_over_socket()
            self._tuned = frozenset()
            self._retune(client)
            granted = await client.subscribe([(topic, 0) for topic in self._topics])
            if any(code != 0 for code in granted):
                raise aiomqtt.MqttError("the broker's topic rules refuse our subscriptions")
            self._client = client
            if not self._leaving.is_set():
                self._set_fault(None)
            while await client.survives(_POLL_S):
                self._flush()
                if self._leaving.is_set() and not (client.busy or self._outbox):
                    # Closing with anything unread resets the connection, and the broker then
                    # drops our last messages. Once it has answered this, it has read them.
                    await client.unsubscribe([*self._topics, *self._tuned])
                    await client.__aexit__(None, None, None)
        finally:
            self._client = None
            self._outbox.clear()
            client.abandon()

    def _set_fault(self, fault: str | None) -> None:
        if fault != self.fault:
            self.fault = fault
            self._on_change()

    def _explain(self, error: Exception) -> str:
        cause = error.__context__  # aiomqtt keeps only the text of the error that it wraps
        if isinstance(error, MqttConnectError):
            hint = "check" if self._broker.login else "pass"
            return f"the broker refused the login ({error.rc}); {hint} --credentials"
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"the broker's certificate is not trusted ({cause.verify_message}); check "
                "--credentials, and that this host was named to `flightctl credentials`"
            )
        if isinstance(cause, ConnectionRefusedError):
            return "nothing listens there; start the broker"
        if isinstance(cause, TimeoutError | ssl.SSLError | ConnectionResetError):
            return "no answer in MQTT; check the network, and whether the port is mqtt or mqtts"
        return str(error)


class Endpoint:
    """What a drone and the operator alike show of their connection."""

    _connection: Connection

    async def __aenter__(self) -> Self:
        await self._connection.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.__aexit__()

    @property
    def connected(self) -> bool:
        return self._connection.connected

    @property
    def fault(self) -> str | None:
        """Why it is not connected."""
        return self._connection.fault
