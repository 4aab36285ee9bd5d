"""`flightctl check`."""

from pathlib import Path
from typing import Annotated

import typer

from flightctl.cli.common import ForceOption, MissionArgument, claim_file, console, print_checks

DrawOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the mission (.png, .svg or .pdf).")
]


def check(
    mission_file: MissionArgument, draw: DrawOption = None, force: ForceOption = False
) -> None:
    """Say where a mission is too fast, too tight, outside its fence or out of range."""
    from flightctl.mission.load import load_mission
    from flightctl.mission.review import findings

    mission = load_mission(mission_file)
    found = findings(mission)
    if draw is not None:
        from flightctl.report.mission_drawing import draw_mission

        draw_mission(mission, claim_file(draw, force), found)
    checks = [finding.check for finding in found]
    drones = f"{len(mission.ids)} drone{'s' * (len(mission.ids) > 1)}"
    console.print(f"{mission_file}: {drones}, {mission.duration_s:.1f} s, digest {mission.digest}")
    print_checks(checks)
    if any(item.level == "fail" for item in checks):
        raise typer.Exit(1)
