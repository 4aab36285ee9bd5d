"""`flightctl calibrate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamflock_base.errors import InputError
from flightctl.text import printable

if TYPE_CHECKING:
    from flightctl.calibration.path_loss import Calibration

DISTANCE, LOSS = "distance_m", "path_loss_db"


def calibrate(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV files, or logs and their folders.")
    ],
    distance_column: Annotated[
        str, typer.Option(metavar="NAME", help="The CSV column of distances, in metres.")
    ] = DISTANCE,
    loss_column: Annotated[
        str, typer.Option(metavar="NAME", help="The CSV column of path losses, in dB.")
    ] = LOSS,
    best_of: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Of the rows with one distance and one value in this column, keep the least "
            "loss. May be repeated.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of TOML.")] = False,
) -> None:
    """Fit the channel to measurements, and print settings to paste into a mission."""
    from flightctl.calibration.link_fit import calibrate_logs
    from flightctl.calibration.path_loss import calibrate_tables
    from flightctl.log.format import SUFFIX

    logs = [file for file in files if file.is_dir() or file.suffix.lower() == SUFFIX]
    if not logs:
        result = calibrate_tables(files, distance_column, loss_column, best_of or [])
    elif len(logs) < len(files):
        raise InputError(f"{logs[0]}: logs hold SNR and CSV files path loss; fit them apart")
    elif best_of or (distance_column, loss_column) != (DISTANCE, LOSS):
        raise InputError(f"{logs[0]}: the options that name columns are for CSV files, not logs")
    else:
        result = calibrate_logs(logs)
    print(_json(result) if as_json else _toml(result))


def _json(result: "Calibration") -> str:
    fit = result.fit
    fields = {
        "intercept_db": result.intercept_db,
        "exponent": fit.exponent,
        "sigma_db": fit.sigma_db,
        "snr0_db": result.snr0_db,
        "mount_yaw_deg": result.mount_yaw_deg,
        "points": fit.points,
        "distance_m": [fit.min_distance_m, fit.max_distance_m],
        "channel": result.channel,
        "notes": result.notes,
    }
    return json.dumps(fields, indent=2)


def _toml(result: "Calibration") -> str:
    fit = result.fit
    span = f"{fit.min_distance_m:.3g} to {fit.max_distance_m:.3g} m"
    lines = [f"# Fitted to {fit.points} points, from {span}."]
    # A file's name in a note must not end the comment.
    lines += [f"# Note: {printable(note)}." for note in result.notes]
    lines += ["[channel]", *(f"{key} = {value}" for key, value in result.channel.items())]
    # As comments: pasted with the rest, a mounting would go to whichever drone comes last.
    for drone, yaw in result.mount_yaw_deg.items():
        lines += ["", f"# Put this in the [[drone]] whose id is {drone}, without the #:"]
        lines += [f"# radio.mount_yaw_deg = {yaw}"]
    return "\n".join(lines)
