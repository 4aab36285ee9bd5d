"""Topics, and the JSON sent on them."""

import msgspec
import numpy as np

from flightctl.agent.messages import Ack, Command, Prediction, Status, Token

VERSION = "v1"
MAX_BYTES = 32 * 1024


class Presence(msgspec.Struct, frozen=True):
    """Sent on connecting and leaving; as the last will, the broker sends it for a lost drone."""

    id: int
    boot: Token
    online: bool


DroneMessage = Prediction | Status | Ack | Presence
Message = DroneMessage | Command

KINDS: dict[type[DroneMessage], str] = {
    Prediction: "prediction",
    Status: "status",
    Ack: "ack",
    Presence: "presence",
}


def root_topic(swarm: str) -> str:
    return f"beamflock/{VERSION}/{swarm}"


def command_topic(swarm: str) -> str:
    return f"{root_topic(swarm)}/command"


def drone_topic(swarm: str, drone_id: int | None, kind: type[DroneMessage]) -> str:
    """With no id, the filter for every drone."""
    return f"{root_topic(swarm)}/drone/{'+' if drone_id is None else drone_id}/{KINDS[kind]}"


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise NotImplementedError(f"cannot send a {type(value).__name__}")


def encode(message: Message) -> bytes:
    return msgspec.json.encode(message, enc_hook=_plain)
