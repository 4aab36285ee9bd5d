"""Messages, and a scripted drone that keeps the agent's side of the command contract."""

import asyncio
import contextlib
import time

from flightctl.agent.messages import Ack, Motion, Phase, Prediction, Status
from flightctl.swarm.broker import Broker
from flightctl.swarm.link import SwarmLink
from tests.support import mission_of

MISSION = mission_of(*([[0, 10 * i, 0, 5], [10, 10 * i, 10, 5]] for i in range(3)))


def broker_at(url, credentials=None):
    return Broker.resolve(MISSION, url, credentials)


def prediction(drone_id=1, t=1.0, boot="boot", **changes):
    fields = {
        "mission": MISSION.digest,
        "motion": Motion.COOPERATIVE,
        "position": (1.0, 2.0, 3.0),
        "velocity": (0.0, 0.0, 0.0),
        "yaw": 0.5,
        "sigma": 0.3,
        "path_start": 0.0,
        "path_step": 0.1,
        "path": [(1.0, 2.0, 3.0)] * 16,
    }
    return Prediction(id=drone_id, boot=boot, t=t, **fields | changes)


def status(drone_id=1, t=1.0, boot="boot", **changes):
    fields = {"mission": MISSION.digest, "phase": Phase.READY}
    return Status(id=drone_id, boot=boot, t=t, **fields | changes)


class ScriptedDrone:
    """Reports `state`, on a clock of its own; `acted` lists (verb, `at` on the host's clock)."""

    def __init__(self, broker, drone_id, mission=MISSION, /, boot=None, **state):
        self.id, self.boot = drone_id, boot or f"boot{drone_id}"
        self.state = {"mission": mission.digest} | state
        self.skew = 1e5 * (drone_id - 2.5)
        self.acted, self.ignores, self.refuses, self.effects = [], set(), set(), {}
        self.arrivals = 0
        self.link = SwarmLink(broker, mission, drone_id, self.boot)
        self._answers = {}

    @property
    def verbs(self):
        return [verb for verb, _ in self.acted]

    async def __aenter__(self):
        await self.link.__aenter__()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task
        await self.link.__aexit__()

    async def _run(self):
        while True:
            now = time.monotonic() + self.skew
            for command in self.link.take_commands():
                self.arrivals += 1
                if command.verb not in self.ignores:
                    if command.command not in self._answers:
                        self._answers[command.command] = self._obey(now, command)
                    reason = self._answers[command.command]
                    self.link.publish(Ack(self.id, command.command, not reason, reason))
            self.link.publish(status(self.id, now, self.boot, **self.state))
            await asyncio.sleep(0.05)

    def _obey(self, now, command):
        target = command.targets[self.id]
        if target.boot != self.boot or now > target.expires:
            return "expired, or for another boot"
        if command.verb in self.refuses:
            return "told to refuse"
        self.acted.append((command.verb, target.at - self.skew))
        self.state |= self.effects.get(command.verb, {})
        return ""
