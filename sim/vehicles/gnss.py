"""A GNSS receiver for real PX4, made from its simulator's truth, with any error and fix."""

import math
import random
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from flightctl.agent.signals import Odometry
from flightctl.autopilot.frames import swap
from flightctl.mission.frame import to_geodetic
from flightctl.mission.settings import Origin
from sim.vehicles.mavlink_taps import TruthTap, parser
from sim.vehicles.standin.estimator import SHARES, gnss_error, receiver_of
from sim.vehicles.standin.parameters import DEFAULTS

FEEDS = {"SENS_EN_GPSSIM": 0, "MAV_USEHILGPS": 1}
"""PX4's parameters to take this receiver in place of its own."""

_PERIOD_S = 0.09
_POSITION_NOISE, _VELOCITY_NOISE = (0.2, 0.2, 0.5), (0.077, 0.06, 0.158)
"""Those of PX4's own simulated receiver, east, north and up."""
_UNKNOWN = 65535


class GnssReceiver(TruthTap):
    """It follows `parameters`, which are those of the stand-in's receiver."""

    def __init__(
        self,
        port: int,
        origin: Origin,
        callback: Callable[[Odometry], None],
        system_id: int,
        seed: int,
    ) -> None:
        super().__init__(port, origin, callback)
        # PX4 takes HIL_GPS only from a component of its own system.
        self._codec = parser(system_id, mavlink.MAV_COMP_ID_GPS)
        self.parameters: dict[str, float] = dict(DEFAULTS)
        self._random = random.Random(seed)
        self._sent_t = -math.inf

    def _receive(self, m: Any) -> None:
        super()._receive(m)
        if self.latest is not None and self.latest.t - self._sent_t >= _PERIOD_S:
            self._sent_t = self.latest.t
            self._send(self._fix(self.latest))

    def _fix(self, truth: Odometry) -> Any:
        receiver, gauss = receiver_of(self.parameters), self._random.gauss
        share, error = SHARES.get(receiver.fix, 1.0), gnss_error(self.parameters)
        east, north, up = (
            gauss(truth.position[n] + error[n], share * _POSITION_NOISE[n]) for n in range(3)
        )
        u, v, w = map(gauss, truth.velocity, _VELOCITY_NOISE)
        lat, lon, alt = to_geodetic(self._origin, (east, north, up))
        return self._codec.hil_gps_encode(
            0,
            receiver.fix,
            *(round(lat * 1e7), round(lon * 1e7), round(alt * 1e3)),
            # PX4 reads these as centimetres, though MAVLink names them dilutions.
            *(round(receiver.level_m * 100), round(receiver.height_m * 100)),
            min(round(math.hypot(u, v) * 100), _UNKNOWN),
            *(min(max(round(speed * 100), -32767), 32767) for speed in swap((u, v, w))),
            _UNKNOWN,
            min(max(int(self.parameters["SIM_GPS_USED"]), 0), 254),
        )
