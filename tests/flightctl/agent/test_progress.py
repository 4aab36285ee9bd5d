"""Whether a phase is getting anywhere."""

import numpy as np
import pytest

from flightctl.agent.guidance.behaviours import Landing, Scene
from flightctl.agent.guidance.course import Course
from flightctl.agent.guidance.progress import Progress
from flightctl.agent.messages import Phase
from flightctl.mission.settings import Limits


@pytest.mark.parametrize(
    ("stuck_s", "gain", "freed"),
    [(19, 0.9, False), (19, 1.1, True), (21, 2.9, False), (21, 3.1, True)],
)
def test_once_it_is_stuck_the_wander_of_an_estimate_is_no_progress(stuck_s, gain, freed):
    progress = Progress(Phase.LAND)
    progress.note(0.1, 20.0, False)
    progress.note(stuck_s, 20.0 - gain, False)
    assert progress.stuck_s == (0 if freed else stuck_s)


@pytest.mark.parametrize(("sinking_mps", "stuck"), [(0.0, True), (0.2, False)])
def test_a_landing_whose_spot_flips_gains_no_ground_by_that_for_long(sinking_mps, stuck):
    start, progress = (0.0, 0.0, 30.0), Progress(Phase.LAND)
    landing = Landing(Course(start, [start], Limits(), 0.1 * np.arange(4)), 3.5)
    unread = dict.fromkeys(Scene.__struct_fields__)
    for t in range(70):
        here, spot = (0.0, 0.0, 30 - sinking_mps * t), (6.0 + 9 * (t // 5 % 2), 0.0)
        seen = {"position": here, "spot": spot, "ground": 0.0, "blown": (0.0, 0.0)}
        landing.path(1.0, Scene(**unread | seen))
        progress.note(1.0, landing.left, False)
    assert (progress.stuck_s > 20) == stuck
