import tomllib

import pytest

from flightctl.api import load_mission
from tests.released.stored import FIRST, lost

FILE = FIRST / "mission" / "every-key.toml"


@pytest.fixture(scope="module")
def mission():
    return load_mission(FILE)


def test_every_key_keeps_its_value(mission):
    typed = tomllib.loads(FILE.read_text())
    assert list(lost(typed, mission.settings.model_dump(mode="json"))) == []
    assert mission.notices == ()


def test_it_keeps_its_digest(mission):
    assert mission.digest == "490f6e05d4c5"


def test_it_means_the_same_flight(mission):
    ends = {i: (*r.first, *r.last, r.end_s) for i, r in mission.references.items()}
    assert ends == {
        1: pytest.approx((1, 12, 23, 6, 22, 23, 12)),
        2: pytest.approx((15, 0, 10, -15, 0, 10, 24)),
        7: pytest.approx((0, 0, 10, 0, 0, 14, 48.999423), abs=1e-6),
    }
    assert mission.stations == {100: (-8, 4, 6), 101: pytest.approx((30.19806, 33.35622, 6))}
    assert [mission.peer_of(i) for i in mission.ids] == [100, 7, 1]
    assert (len(mission.fence.keep_in), len(mission.fence.keep_out)) == (2, 2)
    own, shared = mission.radio_of(1), mission.radio_of(2)
    assert (own.mount_yaw_deg, own.tracking, own.elements) == (180, "closed", 8)
    assert (shared.mount_yaw_deg, shared.tracking, shared.elements) == (10, "open", 8)
