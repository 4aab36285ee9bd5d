"""Topics, and the JSON sent on them."""

import msgspec

from flightctl.agent.messages import Ack, Command, Prediction, Status, Token
from flightctl.text import to_json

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


def compact_topic(swarm: str, drone_id: int | None, beacon: bool) -> str:
    """For predictions between drones. With no id, the filter for every drone."""
    drone = "+" if drone_id is None else drone_id
    return f"{root_topic(swarm)}/drone/{drone}/{'beacon' if beacon else 'step'}"


def files_topic(swarm: str, drone_id: int | None, request: bool) -> str:
    """For loading missions and fetching logs. With no id, the filter for every drone."""
    drone = "+" if drone_id is None else drone_id
    return f"{root_topic(swarm)}/files/{drone}/{'request' if request else 'reply'}"


def encode(message: Message) -> bytes:
    return to_json(message)
