"""`flightsim run`."""

from typing import Annotated

import typer

from beamflock_base.claims import claim_folder
from flightctl.cli.common import ForceOption, MissionArgument, print_checks
from sim.choices import PlantName, Strategy
from sim.cli.conditions import (
    DelayOption,
    JitterOption,
    LossOption,
    PlantOption,
    TopologyOption,
    parse_conditions,
    refuse_unused,
    varied_mission,
)
from sim.cli.options import (
    DragOption,
    OutOption,
    SeedOption,
    SetOption,
    WindOption,
    parse_settings,
    within,
)


def run(
    mission_file: MissionArgument,
    out: OutOption,
    controller: Annotated[
        Strategy, typer.Option(help="Beamflock's own, joint, or one of the paper's baselines.")
    ] = Strategy.JOINT,
    plant: PlantOption = PlantName.IDEAL,
    seed: SeedOption = 0,
    delay_ms: DelayOption = 0.0,
    loss: LossOption = 0.0,
    wind: WindOption = None,
    drag: DragOption = None,
    topology: TopologyOption = None,
    jitter: JitterOption = 0.0,
    changes: SetOption = None,
    force: ForceOption = False,
) -> None:
    """Fly a mission once, in simulated time."""
    from flightctl.review.findings import review
    from sim.results.files import print_summary, write_results
    from sim.results.metrics import summarise
    from sim.study.baselines import fly_as, score
    from sim.study.variations import jittered

    mission = varied_mission(mission_file, changes, topology)
    mission = jittered(mission, within("--jitter", jitter, 0, 100), seed)
    conditions = parse_conditions(plant, seed, delay_ms, loss, wind, drag)
    refuse_unused(parse_settings(changes), plant)
    claim_folder(out, force)
    print_checks(check for check in review(mission) if check.level != "ok")

    flown, series = score(controller, mission, fly_as(controller, mission, conditions), seed)
    summary = summarise(mission, flown, series)
    summary |= {"controller": controller, "plant": plant, "seed": seed}
    write_results(out, mission, flown, series, summary)
    print_summary(summary, out)
    raise typer.Exit(0 if summary["arrived"] and summary["separation_kept"] else 1)
