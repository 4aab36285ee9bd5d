"""Other people's plans and trajectories, flown by `flightsim run`."""

import numpy as np
import pytest
from typer.testing import CliRunner

from flightctl.mission.load import load_mission
from sim.cli.main import app
from tests.support import ORIGIN


def fly(folder, path, extra=""):
    """The mission, and the true times and positions of its one drone."""
    origin = "\n".join(f"{key} = {value}" for key, value in ORIGIN.items())
    file = folder / "mission.toml"
    file.write_text(f"[origin]\n{origin}\n[[drone]]\nid = 1\npath = '{path.resolve()}'\n{extra}")
    result = CliRunner().invoke(app, ["run", str(file), "--out", str(folder / "out")])
    assert result.exit_code == 0, (result.output, result.exception)
    truth = np.loadtxt(folder / "out" / "truth.csv", delimiter=",", skiprows=1)
    return load_mission(file), truth[:, 0], truth[:, 2:5]


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("qgroundcontrol_sample.plan", ""),
        ("qgroundcontrol_sample_with_survey.plan", ""),
        ("crazyswarm_figure8.csv", "offset_m = [0, 0, 5]"),
    ],
)
def test_the_drone_follows_the_sample(samples, tmp_path, name, extra):
    mission, times, positions = fly(tmp_path, samples / name, extra)
    assert times[-1] >= mission.duration_s - 0.1
    assert np.linalg.norm(positions - mission.references[1].position(times), axis=1).max() < 1


def test_a_path_on_the_ground_is_flown_above_the_floor(samples, tmp_path):
    mission, times, positions = fly(tmp_path, samples / "crazyswarm_figure8.csv")
    assert positions[:, 2].min() >= 0
    assert positions[times > 3, 2].min() >= mission.fence.floor
