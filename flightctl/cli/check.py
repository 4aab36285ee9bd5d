"""`flightctl check`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from flightctl.cli.common import ForceOption, MissionArgument, claim_file, console, print_checks
from flightctl.cli.network import AllowInsecureOption, BrokerOption, CredentialsOption
from flightctl.cli.onboard import (
    LOG_DIR,
    LOG_LIMIT_MB,
    AutopilotOption,
    LogDirOption,
    LogLimitOption,
    RadioOption,
    wire,
)
from radio.errors import InputError

DrawOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the mission (.png, .svg or .pdf).")
]


def check(
    mission_file: MissionArgument,
    draw: DrawOption = None,
    drone_id: Annotated[
        int | None, typer.Option("--id", metavar="N", help="Check this drone's hardware too.")
    ] = None,
    autopilot: AutopilotOption = None,
    radio: RadioOption = None,
    broker: BrokerOption = None,
    credentials: CredentialsOption = None,
    allow_insecure: AllowInsecureOption = False,
    log_dir: LogDirOption = LOG_DIR,
    log_limit_mb: LogLimitOption = LOG_LIMIT_MB,
    force: ForceOption = False,
) -> None:
    """Say where a mission is too fast, too tight, outside its fence or out of range."""
    from flightctl.control.mpc.contraction import contraction_check
    from flightctl.mission.load import load_mission
    from flightctl.mission.review import findings

    if drone_id is None and (autopilot or radio or broker or credentials):
        raise InputError("checking an autopilot, radio or broker needs --id")
    mission = load_mission(mission_file)
    found = findings(mission)
    if draw is not None:
        from flightctl.report.mission_drawing import draw_mission

        draw_mission(mission, claim_file(draw, force), found)
    checks = [finding.check for finding in found] + [contraction_check(mission)]
    if drone_id is not None:
        from flightctl.service.preflight import check_drone

        where = (autopilot, radio, broker, credentials, allow_insecure, log_dir, log_limit_mb)
        checks += asyncio.run(check_drone(wire(mission, drone_id, *where)))
    drones = f"{len(mission.ids)} drone{'s' * (len(mission.ids) > 1)}"
    console.print(f"{mission_file}: {drones}, {mission.duration_s:.1f} s, digest {mission.digest}")
    print_checks(checks)
    if any(item.level == "fail" for item in checks):
        raise typer.Exit(1)
