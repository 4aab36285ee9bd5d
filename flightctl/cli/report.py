"""`flightctl report`."""

from pathlib import Path
from typing import Annotated

import typer

from beamflock_base.claims import claim_file
from flightctl.cli.common import ForceOption
from flightctl.text import printable


def report(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    force: ForceOption = False,
) -> None:
    """Turn one or many drones' logs into one offline HTML page."""
    from flightctl.report.page import write_report

    for note in write_report(logs, claim_file(out, force)):
        print(printable(f"note: {note}"))
    print(printable(f"Wrote {out}"))
