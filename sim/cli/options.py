"""Options that several `flightsim` commands share."""

import math
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from beamflock_base.errors import InputError
from beamflock_base.numeric import Vec3
from sim.faults.kinds import KINDS

OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**31, help="Fixes every random draw.")]
WindOption = Annotated[
    str | None,
    typer.Option(metavar="EAST,NORTH", help="Velocity of the air in m/s: 3,0 blows eastwards."),
]
DragOption = Annotated[
    float | None, typer.Option(metavar="PER_S", help="Linear drag; PX4's SIH_KDV, 1 by default.")
]
GustOption = Annotated[
    float | None, typer.Option(metavar="MPS", help="Deviation of the wind, varying over 2-20 s.")
]
FaultOption = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND[:ID][=VALUE]@T[+FOR]",
        help=f"At mission time T, upS after the take-off order, or boot: {', '.join(KINDS)}. "
        "May be repeated.",
    ),
]
OrderOption = Annotated[
    list[str] | None,
    typer.Option(
        "--order",
        metavar="VERB[:ID]@T",
        help="An operator's command: takeoff, start, hold, resume, return or land. "
        "May be repeated.",
    ),
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option(
        "--param",
        metavar="[ID:]NAME=VALUE",
        help="A PX4 parameter of a simulated vehicle. May be repeated.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Replace a setting of the mission."),
]


def within(name: str, value: float, low: float, high: float) -> float:
    """Unlike a range on the option itself, this refuses NaN too."""
    if not low <= value <= high:
        raise InputError(f"{name}: must be from {low:g} to {high:g}, not {value:g}")
    return value


def parse_wind(text: str | None) -> Vec3:
    try:
        east, north = map(float, (text or "0,0").split(","))
    except ValueError:
        raise InputError(f"--wind: give EAST,NORTH in m/s, such as 3,0; not {text!r}") from None
    within("--wind: its speed", math.hypot(east, north), 0, 30)
    return east, north, 0.0


def parse_gust(gust: float | None) -> float:
    return within("--gust", gust or 0.0, 0, 10)


def parse_value(text: str) -> Any:
    """A TOML value; a bare word is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    changes = {}
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set: give TABLE.KEY=VALUE, not {assignment!r}")
        changes[name.strip().lower()] = parse_value(value)
    return changes
