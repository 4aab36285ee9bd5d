"""`flightctl examples`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from beamflock_base.claims import claim_file
from beamflock_base.errors import InputError
from beamflock_base.hidden import ROOT, require
from flightctl.cli.common import ForceOption
from flightctl.terminal import console

EXAMPLES = ROOT / "configs"


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copies.")],
    force: ForceOption = False,
) -> None:
    """Copy out the example missions, radio profiles, PX4 parameters and deployment files."""
    try:
        require("configs")
    except ImportError as error:
        raise InputError(str(error)) from None
    if folder.resolve() == EXAMPLES.resolve():
        raise InputError(f"{folder}: holds the originals; name another folder")
    files = [
        path.relative_to(EXAMPLES)
        for path in sorted(EXAMPLES.rglob("*"))
        if path.is_file() and path.name != "__init__.py" and "__pycache__" not in path.parts
    ]
    copies = [claim_file(folder / name, force) for name in files]
    for name, copy in zip(files, copies, strict=True):
        shutil.copyfile(EXAMPLES / name, copy)
        console.print(str(copy), soft_wrap=True)
