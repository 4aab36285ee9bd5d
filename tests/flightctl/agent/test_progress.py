"""Whether a phase is getting anywhere."""

import pytest

from flightctl.agent.guidance.progress import Progress
from flightctl.agent.messages import Phase


@pytest.mark.parametrize(
    ("stuck_s", "gain", "freed"),
    [(19, 0.9, False), (19, 1.1, True), (21, 2.9, False), (21, 3.1, True)],
)
def test_once_it_is_stuck_the_wander_of_an_estimate_is_no_progress(stuck_s, gain, freed):
    progress = Progress(Phase.LAND)
    progress.note(0.1, 20.0, False)
    progress.note(stuck_s, 20.0 - gain, False)
    assert progress.stuck_s == (0 if freed else stuck_s)
