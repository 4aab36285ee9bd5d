"""The harness as the operator: take off, start, see the mission through its faults, and land."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import AsyncExitStack

from beamflock_base.errors import InputError
from flightctl.agent.messages import Phase, Status, Verb
from flightctl.agent.signals import Mode
from flightctl.mission.model import ARRIVAL_M, OVERTIME_S
from flightctl.swarm.progress import on_ground
from sim.errors import RunError
from sim.sitl import faults
from sim.sitl.progress import Progress
from sim.sitl.rig import Rig
from sim.sitl.setup import Fault

_POLL_S = 0.04
_CONNECT_S = 20.0
_READY_S = 90.0
_READY_OUTSIDE_S = 600.0
"""Time for a person to start a service or a simulator by hand."""
_CLIMB_SLACK_S = 40.0
_SLOWEST_MPS = 0.5
_RESUME_EVERY_S = 1.0
_TAKES_OFF = (Phase.READY, Phase.TAKEOFF, Phase.HOLD)
"""When one drone refuses, the others are already climbing by the time it is asked again."""


class Flight:
    """After `run`, even a failed one, these attributes say how far it came."""

    def __init__(self, rig: Rig, progress: Progress) -> None:
        self._rig, self._progress, self._mission = rig, progress, rig.setup.mission
        self._faulted: list[Fault] = []
        self._injections: list[asyncio.Task[None]] = []
        self._flown: set[int] = set()
        self.took_off: float | None = None
        self.ended: float | None = None
        """When the mission did."""
        self.landed = False
        self.resumes = 0

    async def run(self) -> None:
        self._injections += [asyncio.create_task(self._inject(f)) for f in self._rig.setup.faults]
        try:
            await self._connect()
            if self._rig.setup.ground:
                await self._watch_the_operator()
            else:
                await self._operate()
        finally:
            for task in self._injections:
                task.cancel()

    async def _connect(self) -> None:
        rig = self._rig
        if not await self._until(lambda: rig.operator.connected, _CONNECT_S):
            raise (InputError if rig.setup.broker else RunError)(f"broker: {rig.operator.fault}")
        pilot = next((parts.pilot for parts in rig.drones.values() if parts.pilot), None)
        if pilot and rig.setup.px4 and any(rig.setup.wind):
            await self._until(lambda: bool(rig.recorder.truths), _READY_S)
            try:
                wind = await pilot.parameter("SIH_WIND_N")
            except TimeoutError as error:
                raise RunError(f"--wind: {error}") from None
            if wind is None:
                raise InputError("--wind: this PX4's simulator has no SIH_WIND_N; use a newer PX4")

    async def _operate(self) -> None:
        setup, mission = self._rig.setup, self._mission
        patience = _READY_OUTSIDE_S if setup.autopilots or setup.remotes else _READY_S
        highest = max(float(r.position(r.times)[:, 2].max()) for r in mission.references.values())
        climb_s = _CLIMB_SLACK_S + highest / _SLOWEST_MPS
        try:
            await self._command(Verb.TAKEOFF, lambda s: s.phase in _TAKES_OFF, patience)
            await self._command(Verb.START, lambda s: s.on_station, climb_s)
            limit_s = mission.duration_s + OVERTIME_S + _CONNECT_S
            await self._until(lambda: self.ended is not None, limit_s, resume=True)
        except RunError:
            self._rig.raise_if_broken()
            if self._flown:
                await self._land(climb_s)  # There may be real hardware in the loop.
            raise
        await self._land(climb_s)

    async def _land(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        while not self.landed and time.monotonic() < deadline:
            heard = self._statuses()
            flying = [i for i, s in heard.items() if s.armed and s.mode != Mode.PILOT]
            lost = {fault.drone_id for fault in self._faulted if fault.for_s == math.inf}
            if not flying and (
                None in lost or lost.issuperset(set(self._mission.ids) - set(heard))
            ):
                return
            if due := [i for i in flying if heard[i].phase not in (Phase.LAND, Phase.RETURN)]:
                await self._rig.operator.send(Verb.LAND, due, timeout_s=1.0)
            await self._until(lambda: self.landed, 1.0)

    async def _watch_the_operator(self) -> None:
        from flightctl.ground.server import serve_ground

        async with AsyncExitStack() as stack:
            url = await stack.enter_async_context(serve_ground(self._rig.operator, self._mission))
            self._progress.say(f"Ground station: {url}")
            await self._until(lambda: self.landed, math.inf)
            # Long enough for the page to show that they are down.
            await self._until(lambda: False, 2.0)

    async def _command(self, verb: Verb, fit: Callable[[Status], bool], patience: float) -> None:
        """Send `verb` to all once all are `fit`, again if it was refused."""
        deadline, refusals = time.monotonic() + patience, list[str]()

        def all_fit() -> bool:
            heard = self._statuses()
            return len(heard) == len(self._mission.ids) and all(map(fit, heard.values()))

        while (left := deadline - time.monotonic()) > 0 and await self._until(all_fit, left, True):
            sending = asyncio.create_task(self._rig.operator.send(verb))
            try:
                await self._until(sending.done, math.inf)
            finally:
                sending.cancel()
            refusals = [
                f"drone {i}: {ack.reason if ack else 'no answer'}"
                for i, ack in sending.result().items()
                if ack is None or not ack.accepted
            ]
            if not refusals:
                return
            await self._until(lambda: False, 0.5)
        heard = self._statuses()
        causes = [
            f"drone {i}: {_trouble(heard.get(i))}"
            for i in self._mission.ids
            if i not in heard or not fit(heard[i])
        ]
        raise RunError(
            "\n  ".join([f"not fit for {verb} after {patience:.0f} s:", *causes, *refusals])
        )

    async def _until(self, done: Callable[[], bool], patience: float, resume: bool = False) -> bool:
        """Keep watch until `done`; False if patience ran out first."""
        deadline, resumed = time.monotonic() + patience, -math.inf
        while True:
            now = time.monotonic()
            self._observe(now)
            if done():
                return True
            if now > deadline:
                return False
            if resume and now - resumed > _RESUME_EVERY_S and (ids := self._released()):
                resumed = now
                self._injections.append(asyncio.create_task(self._resume(ids)))
            await asyncio.sleep(_POLL_S)

    def _observe(self, now: float) -> None:
        rig, heard = self._rig, self._statuses()
        rig.raise_if_broken()
        for task in filter(asyncio.Task.done, self._injections):
            task.result()
        rig.recorder.poll(now)
        self._flown |= {i for i, status in heard.items() if status.armed}
        if self._flown and self.took_off is None:
            self.took_off = now
        down = [i for i, status in heard.items() if i in self._flown and on_ground(status)]
        self.landed = len(down) == len(self._mission.ids)
        start = rig.recorder.start
        self._progress.show(heard, None if start is None else now - start)
        if start is not None and self.ended is None and now >= start:
            for parts in rig.drones.values():
                if parts.radio and (capacity := parts.radio.true_capacity_gbps()) is not None:
                    rig.recorder.steered.append(capacity)
            if self._mission_over(now - start, heard):
                self.ended = now

    def _mission_over(self, t: float, heard: dict[int, Status]) -> bool:
        mission = self._mission
        given_up = [
            s for s in heard.values() if s.phase in (Phase.RETURN, Phase.LAND) or on_ground(s)
        ]
        if len(given_up) == len(mission.ids) or t >= mission.duration_s + OVERTIME_S:
            return True
        states = {i: self._rig.recorder.best(i).latest for i in mission.ids}
        # A little inside the limit, so that resampling the track cannot undo the arrival.
        return t >= mission.duration_s and all(
            state and math.dist(state.position, mission.references[i].last) < 0.9 * ARRIVAL_M
            for i, state in states.items()
        )

    def _statuses(self) -> dict[int, Status]:
        now, fresh = time.monotonic(), self._rig.operator.roster.fresh_status
        return {i: status for i in self._mission.ids if (status := fresh(now, i))}

    def _released(self) -> list[int]:
        """Drones that the autopilot holds, and whose fault is over."""
        busy = {fault.drone_id for fault in self._faulted}
        return [
            i
            for i, status in self._statuses().items()
            if status.phase is Phase.RELEASED and status.mode == Mode.HOLD and i not in busy
        ]

    async def _resume(self, ids: list[int]) -> None:
        for i, ack in (await self._rig.operator.send(Verb.RESUME, ids, timeout_s=1.0)).items():
            if ack and ack.accepted:
                self.resumes += 1
                self._progress.say(f"Told drone {i} to resume")

    async def _inject(self, fault: Fault) -> None:
        recorder = self._rig.recorder
        while (wait_s := (recorder.start or math.inf) + fault.at_s - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(wait_s, _POLL_S))
        self._faulted.append(fault)
        self._progress.say(f"Fault {fault} begins")
        try:
            await faults.begin(self._rig, fault)
            await asyncio.sleep(fault.for_s)
            await faults.end(self._rig, fault)
        except TimeoutError as error:
            raise RunError(f"--fault {fault}: {error}") from None
        self._faulted.remove(fault)
        self._progress.say(f"Fault {fault} ends")


def _trouble(status: Status | None) -> str:
    if status is None:
        return "its service is not heard"
    return "; ".join(
        filter(None, (status.phase, *status.problems, *status.failsafes, status.notice))
    )
