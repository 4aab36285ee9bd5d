"""Whether every drone could get down from wherever it is: room, a way home, and charge."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from flightctl.checks import Check
from flightctl.control.safety.landing import GROUND, Obstacle, choose_spot, sheets
from flightctl.control.safety.margins import PLAIN_GNSS, PLAIN_GNSS_M
from flightctl.control.safety.roofs import Roofs
from flightctl.mission.homing import Homing
from flightctl.mission.routes import routes_in
from flightctl.review.finding import Finding, Samples, found_at

_LOOKS = 60
"""How many moments of a mission are looked at, its ends among them."""
_LACKING_M = 1.0
_LIFT_OFF_S = 10.0


def room_to_land(samples: Samples) -> Iterator[Finding]:
    """As in flight: the lowest drone has the ground below it, and each above finds another spot."""
    mission, margins = samples.mission, samples.margins
    keep, tall = margins.between(PLAIN_GNSS, PLAIN_GNSS)
    least, from_walls = (
        mission.settings.safety.min_separation_m,
        margins.from_fence(PLAIN_GNSS_M[0]),
    )
    roofs = Roofs(mission.fence, margins.brake_s)
    worst: dict[int, Finding] = {}
    for step in _steps(len(samples.times)):
        places = np.array([track[step] for track in samples.tracks.values()])
        east, north, up = places.T[:, :, None] - places.T[:, None]
        stacked = ((np.hypot(east, north) < keep) & (up > least)).any()
        if not stacked and not any(o.aside(places).min() < 0 for o in mission.fence.obstacles):
            continue
        below = "others" if stacked else "a roof"
        taken: list[Obstacle] = []
        for n in places[:, 2].argsort(kind="stable"):
            i, (east, north, up) = mission.ids[n], places[n].tolist()
            # Drones that the references bring closer than that are parted by the controller.
            apart = places[
                np.linalg.norm((places - places[n]) * (1, 1, keep / least), axis=1) > keep
            ]
            bodies = [(x, y, x, y, z, z, keep, tall, keep) for x, y, z in apart.tolist() if z <= up]
            others = sheets([*bodies, *(sheet for sheet in taken if sheet[5] < up - least)])
            ground = roofs.ground((east, north, up), 0.0, from_walls)
            here = ground.nearest or (east, north)
            x, y, lack = choose_spot((east, north, up), here, here, here, others, 0, *ground[:5])
            taken.append((x, y, x, y, GROUND, up, keep, tall, keep))
            if lack > max(_LACKING_M, worst[i].size if i in worst else 0.0):
                worst[i] = found_at(
                    "landing",
                    "warn",
                    lack,
                    f"drone {i} is above {below} and has no room to land",
                    (samples.times[step], places[n]),
                    f"without RTK it needs a spot {keep:.1f} m from theirs and {from_walls:.1f} m "
                    "from the fence, so widen the fence or spread the drones"
                    if stacked
                    else "no level flight reaches open ground from there, so move the path",
                )
    yield from worst.values()


def ways_home(samples: Samples) -> Iterator[Finding]:
    mission, clearance = samples.mission, samples.margins.from_fence(PLAIN_GNSS_M[0])
    routes, steps = routes_in(mission.fence), _steps(len(samples.times))
    for i, track in samples.tracks.items():
        for n in routes.cut_off(mission.pad_of(i)[:2], track[steps, :2], clearance)[:1]:
            yield found_at(
                "way home",
                "warn",
                0.0,
                f"drone {i} has no way home",
                (samples.times[steps[n]], track[steps[n]]),
                f"without RTK it needs a passage {2 * clearance:.1f} m wide, so make room for one",
            )


def batteries(samples: Samples) -> Iterator[Finding]:
    mission = samples.mission
    safety, limits = mission.settings.safety, mission.settings.limits
    endurance_s = mission.settings.vehicle.endurance_s
    clearance, least_spare_s = samples.margins.from_fence(PLAIN_GNSS_M[0]), math.inf
    if endurance_s is None:
        yield Finding(Check("battery", "ok", "not checked; give vehicle.endurance_s to check it"))
        return
    # Every drone waits, flying, for the one that climbs longest.
    climb_m = max(mission.references[i].first[2] - mission.pad_of(i)[2] for i in mission.ids)
    before_s = _LIFT_OFF_S + climb_m / min(limits.climb_mps, limits.rejoin_mps)
    for i, track in samples.tracks.items():
        homing, pad = Homing(mission, i), mission.pad_of(i)
        for step in _steps(len(samples.times)):
            t, place = float(samples.times[step]), tuple(track[step].tolist())
            home_s = homing.allowance_s(place, pad, clearance, mission.return_speed)
            reserve_s = max(
                safety.battery_return_pct / 100 * endurance_s,
                safety.battery_land_pct / 100 * endurance_s + home_s,
            )
            spare_s = endurance_s - before_s - t - reserve_s
            least_spare_s = min(least_spare_s, spare_s)
            if spare_s < 0:
                yield found_at(
                    "battery",
                    "warn",
                    -t,
                    f"drone {i} will have turned back, on a full battery,",
                    (t, track[step]),
                    f"vehicle.endurance_s is {endurance_s:g} and the way home needs "
                    f"{home_s:.0f} s, so shorten the mission or raise limits.return_mps",
                )
                break
    if least_spare_s >= 0:
        needed = 100 * (1 - least_spare_s / endurance_s)
        yield Finding(Check("battery", "ok", f"take off with {math.ceil(needed)}% or more"))


def _steps(count: int) -> NDArray[np.int_]:
    return np.unique(np.linspace(0, count - 1, _LOOKS).round().astype(int))
