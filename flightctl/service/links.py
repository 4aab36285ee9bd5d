"""Everything outside the process that one drone's service talks to."""

import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from flightctl.autopilot.link import Autopilot
from flightctl.mission.model import Mission
from flightctl.swarm.broker import Broker
from flightctl.swarm.link import SwarmLink
from radio.drivers.link import RadioLink


@dataclass(frozen=True)
class Wiring:
    """Where things are. None leaves the choice to the mission."""

    mission: Mission
    drone_id: int
    broker: Broker
    log_dir: Path
    log_limit_bytes: int
    autopilot: str | None = None
    radio: str | None = None


@dataclass(frozen=True)
class Links:
    boot: str
    autopilot: Autopilot
    swarm: SwarmLink
    radio: RadioLink | None


@asynccontextmanager
async def connect(wiring: Wiring, read_only: bool) -> AsyncIterator[Links]:
    """Waits for nothing: each link connects, and reconnects, in the background."""
    mission, drone_id, boot = wiring.mission, wiring.drone_id, secrets.token_hex(4)
    url = wiring.autopilot or mission.drone(drone_id).autopilot
    settings = mission.radio_of(drone_id)
    settings = settings.model_copy(update={"port": wiring.radio or settings.port})
    radio = RadioLink(settings, mission.source.parent) if settings.port else None
    swarm = SwarmLink(wiring.broker, mission, drone_id, boot)
    async with AsyncExitStack() as stack:
        autopilot = Autopilot(url, drone_id, mission.settings.origin, read_only)
        await stack.enter_async_context(autopilot)
        await stack.enter_async_context(swarm)
        if radio is not None:
            stack.enter_context(radio)
        yield Links(boot, autopilot, swarm, radio)
