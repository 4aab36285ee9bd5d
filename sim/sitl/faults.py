"""Makes faults happen, from outside: the service under test knows nothing of them."""

import asyncio
import contextlib
import resource
import signal

from flightctl.mission.frame import to_geodetic
from sim.sitl.rig import Parts, Rig
from sim.sitl.setup import Fault

_SIGNALS = {"kill": signal.SIGKILL, "term": signal.SIGTERM, "freeze": signal.SIGSTOP}
_ORIGIN_MOVES_TO = (120.0, -80.0, 15.0)


async def begin(rig: Rig, fault: Fault) -> None:
    parts, settings = rig.drones.get(fault.drone_id or 0, Parts()), rig.setup.mission.settings
    if fault.kind == "broker" and rig.broker:
        rig.broker.send(signal.SIGKILL)
    elif fault.kind in _SIGNALS and parts.service:
        parts.service.send(_SIGNALS[fault.kind])
    elif fault.kind == "disk" and parts.service:
        _limit_files(parts.service.pid, 0)
    elif fault.kind == "radio" and parts.radio:
        parts.radio.unplug()
    elif fault.kind == "telemetry" and parts.relay:
        parts.relay.mute(True)
    elif fault.kind == "pilot" and parts.pilot:
        await parts.pilot.take_over()
    elif fault.kind == "battery" and parts.pilot:
        safety = settings.safety
        await parts.pilot.drain_battery((safety.battery_return_pct + safety.battery_land_pct) / 2)
    elif fault.kind == "gnss" and parts.pilot:
        await parts.pilot.degrade_position()
    elif fault.kind == "origin" and parts.pilot:
        await parts.pilot.move_origin(*to_geodetic(settings.origin, _ORIGIN_MOVES_TO))


async def end(rig: Rig, fault: Fault) -> None:
    parts = rig.drones.get(fault.drone_id or 0, Parts())
    child = rig.broker if fault.kind == "broker" else parts.service
    if fault.kind in ("broker", "kill", "term") and child:
        while child.exit_code is None:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        child.start()
    elif fault.kind == "freeze" and child:
        child.send(signal.SIGCONT)
    elif fault.kind == "disk" and child:
        _limit_files(child.pid, None)
    elif fault.kind == "radio" and parts.radio:
        parts.radio.plug()
    elif fault.kind == "telemetry" and parts.relay:
        parts.relay.mute(False)
    elif fault.kind == "pilot" and parts.pilot:
        await parts.pilot.hand_back()


def _limit_files(pid: int, size: int | None) -> None:
    """Every write past `size` then fails, as on a full disk."""
    with contextlib.suppress(ProcessLookupError):  # The service may be down for another reason.
        _, most = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (most if size is None else size, most))
