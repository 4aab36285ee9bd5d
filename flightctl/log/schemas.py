"""A JSON Schema for each topic."""

import msgspec

from flightctl.log.format import POSE_TOPIC, TOPICS, PoseInFrame


def topic_schemas() -> dict[str, tuple[str, bytes]]:
    """For each topic, its schema's name and text."""
    named = {topic: (f"beamflock.{kind.__name__}", kind) for kind, topic in TOPICS.items()}
    return {
        topic: (name, msgspec.json.encode(msgspec.json.schema(kind)))
        for topic, (name, kind) in {
            **named,
            POSE_TOPIC: ("foxglove.PoseInFrame", PoseInFrame),
        }.items()
    }
