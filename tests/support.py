"""Helpers that tests share."""

import asyncio
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flightctl.mission.load import build_mission
from flightctl.mission.settings import Settings

ROOT = Path(__file__).parents[1]
CROSSING = ROOT / "configs" / "missions" / "crossing.toml"
ORIGIN = {"lat_deg": 47.3977, "lon_deg": 8.5456, "alt_m": 489.0}


def mission_of(*routes, **tables):
    """A mission whose drones 1, 2, ... fly these lists of waypoints."""
    drones = [{"id": i, "waypoints": route} for i, route in enumerate(routes, 1)]
    settings = Settings.model_validate({"origin": ORIGIN, "drone": drones, **tables})
    return build_mission(settings, Path("test.toml"))


def script(name):
    return str(Path(sys.executable).with_name(name))


def program(name):
    """The path of a system program. Without it a test skips, but in CI it fails."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}")
    return path


def cli(name, *arguments, **options):
    """Run `flightctl` or `flightsim` as a user does."""
    command = [script(name), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


async def until(condition, within=30):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + within
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.01)
    return value


def write_swap(folder, seconds=6):
    """A short, low mission file in which two drones change places."""
    text = "[origin]\n" + "".join(f"{key} = {value}\n" for key, value in ORIGIN.items())
    for drone_id, east in ((1, -5), (2, 5)):
        route = [[0, east, 0, 3], [seconds, -east, 0, 3]]
        text += f"[[drone]]\nid = {drone_id}\nwaypoints = {route}\n"
    path = folder / "swap.toml"
    path.write_text(text)
    return path
