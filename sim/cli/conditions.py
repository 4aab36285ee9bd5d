"""Options of the fast simulator, which `run` and `study` share."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamflock_base.errors import InputError
from sim.choices import PlantName, Topology
from sim.cli.options import parse_gust, parse_settings, parse_wind, within

if TYPE_CHECKING:
    from flightctl.mission.model import Mission
    from sim.fast.engine import Conditions

PlantOption = Annotated[
    PlantName, typer.Option(help="The paper's double integrator, or a model fitted to PX4.")
]
DelayOption = Annotated[
    float, typer.Option(metavar="MAX", help="Delay each message by up to this.")
]
LossOption = Annotated[float, typer.Option(metavar="FRACTION", help="Of messages lost.")]
JitterOption = Annotated[
    float,
    typer.Option(metavar="METRES", help="Move each path at random by up to this, on each axis."),
]
TopologyOption = Annotated[Topology | None, typer.Option(help="Replace the mission's links.")]


def varied_mission(file: Path, changes: list[str] | None, topology: Topology | None) -> "Mission":
    from flightctl.mission.load import load_mission
    from sim.study.variations import with_topology

    mission = load_mission(file).with_settings(parse_settings(changes))
    return mission if topology is None else with_topology(mission, topology)


def refuse_unused(settings: Iterable[str], plant: PlantName) -> None:
    """On the ideal plant the controller's model is that plant, whatever `[vehicle]` says."""
    for name in settings:
        if plant is PlantName.IDEAL and name.startswith("vehicle."):
            raise InputError(f"{name} needs --plant px4: on the ideal plant it has no effect")


def parse_conditions(
    plant: PlantName,
    seed: int,
    delay_ms: float,
    loss: float,
    wind: str | None,
    drag: float | None,
    gust: float | None = None,
) -> "Conditions":
    from sim.fast.engine import Conditions
    from sim.vehicles.plant import IDEAL, PX4

    airframe = IDEAL
    if plant is PlantName.PX4:
        drag = PX4.drag if drag is None else within("--drag", drag, 0, 2)
        airframe = replace(PX4, wind=parse_wind(wind), drag=drag, gust=parse_gust(gust))
    elif wind is not None or drag is not None:
        raise InputError("--wind and --drag need --plant px4: the ideal plant feels no air")
    elif gust is not None:
        raise InputError("--gust needs --plant px4: the ideal plant feels no air")
    delay_s = within("--delay-ms", delay_ms, 0, 10_000) / 1000
    return Conditions(airframe, seed, delay_s, within("--loss", loss, 0, 1))
