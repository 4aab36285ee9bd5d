"""Which of a whole swarm's drones could soon come near this one."""

import numpy as np
from numpy.typing import NDArray

from beamflock_base.jit import kernel
from beamflock_base.numeric import Floats
from flightctl.control.safety.vectors import minus, nearest_between, norm

# Columns of a range: east and north of a segment's two ends, how far the drone may go from that
# segment, and the deviation of its position.
ASIDE, DEVIATION, COLUMNS = 4, 5, 6


@kernel
def renew(
    near: NDArray[np.bool_],
    until: Floats,
    now: float,
    lasts_s: float,
    own: Floats,
    ranges: Floats,
    more: Floats,
    gap: float,
    sigmas: float,
) -> bool:
    """Mark as `near`, `until` `lasts_s` from now, each range that comes within `gap` of `own`.

    Each is widened by its own row of `more`. Returns whether any mark has changed.
    """
    start, end, changed = (own[0], own[1], 0.0), (own[2], own[3], 0.0), False
    for j in range(len(ranges)):
        room = gap + own[ASIDE] + ranges[j, ASIDE] + more[j]
        room += sigmas * (own[DEVIATION] + ranges[j, DEVIATION])
        ours, theirs = nearest_between(
            start, end, (ranges[j, 0], ranges[j, 1], 0.0), (ranges[j, 2], ranges[j, 3], 0.0)
        )
        if not norm(minus(ours, theirs)) > room:
            until[j] = max(until[j], now + lasts_s)
        changed = changed or near[j] != (until[j] > now)
        near[j] = until[j] > now
    return changed
