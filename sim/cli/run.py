"""`flightsim run`."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from flightctl.cli.common import ForceOption, MissionArgument, claim_folder, print_checks
from radio.errors import InputError
from sim.cli.options import (
    DragOption,
    OutOption,
    SeedOption,
    SetOption,
    WindOption,
    parse_settings,
    parse_wind,
    within,
)


class PlantName(StrEnum):
    IDEAL = "ideal"
    PX4 = "px4"


def run(
    mission_file: MissionArgument,
    out: OutOption,
    plant: Annotated[
        PlantName, typer.Option(help="The paper's double integrator, or a model fitted to PX4.")
    ] = PlantName.IDEAL,
    seed: SeedOption = 0,
    delay_ms: Annotated[
        float, typer.Option(metavar="MAX", help="Delay each message by up to this.")
    ] = 0.0,
    loss: Annotated[float, typer.Option(metavar="FRACTION", help="Of messages lost.")] = 0.0,
    wind: WindOption = None,
    drag: DragOption = None,
    changes: SetOption = None,
    force: ForceOption = False,
) -> None:
    """Fly a mission once, in simulated time."""
    from flightctl.agent.warm_up import warm_up
    from flightctl.mission.load import load_mission
    from flightctl.mission.review import review
    from sim.fast.engine import Conditions, fly
    from sim.metrics import measure, summarise
    from sim.plant import IDEAL, PX4
    from sim.results import print_summary, write_results

    mission = load_mission(mission_file).with_settings(parse_settings(changes))
    airframe = IDEAL
    if plant is PlantName.PX4:
        drag = PX4.drag if drag is None else within("--drag", drag, 0, 2)
        airframe = replace(PX4, wind=parse_wind(wind), drag=drag)
    elif wind is not None or drag is not None:
        raise InputError("--wind and --drag need --plant px4: the ideal plant feels no air")
    conditions = Conditions(
        airframe,
        seed,
        within("--delay-ms", delay_ms, 0, 10_000) / 1000,
        within("--loss", loss, 0, 1),
    )
    claim_folder(out, force)
    print_checks(check for check in review(mission) if check.level != "ok")

    warm_up(mission)
    flown = fly(mission, conditions)
    series = measure(mission, flown.states, seed)
    summary = summarise(mission, flown, series) | {"plant": plant, "seed": seed}
    write_results(out, mission, flown, series, summary)
    print_summary(summary, out)
    raise typer.Exit(0 if summary["arrived"] and summary["separation_kept"] else 1)
