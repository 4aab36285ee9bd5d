"""Codebooks: the fixed beams of a radio, and the angle of each."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamflock_base.errors import InputError
from beamflock_base.table import read_table

MAX_BYTES = 2**20
SHIPPED = Path(__file__).parents[2] / "configs" / "radios"


def locate(name: str, folder: Path, suffix: str) -> Path:
    """A radio's file: relative to `folder`, or else a shipped one. The suffix is optional."""
    for base in (folder, SHIPPED):
        for path in (base / name, base / (name + suffix)):
            # Unlike Path.is_file, this says no to a name that the system cannot take.
            if os.path.isfile(path):  # noqa: PTH113
                return path
    shipped = ", ".join(sorted(path.name for path in SHIPPED.glob(f"*{suffix}")))
    raise InputError(f"{folder / name}: no such file, nor one of those shipped: {shipped}")


@dataclass(frozen=True)
class Codebook:
    beams: tuple[int, ...]
    angles: tuple[float, ...]
    """Of each beam, ascending."""

    def nearest(self, angle: float) -> tuple[int, float]:
        """The beam for `angle`, and the angle that it really has."""
        index = int(np.abs(np.subtract(self.angles, angle)).argmin())
        return self.beams[index], self.angles[index]


def load_codebook(name: str, folder: Path) -> Codebook:
    """Read a CSV file with the columns `beam` and `angle_deg`."""
    path = locate(name, folder, ".csv")
    table = read_table(path, ["beam", "angle_deg"], max_bytes=MAX_BYTES, small=["angle_deg"])
    lines: dict[int, int] = {}
    beam_at: dict[float, int] = {}
    rows = zip(table.lines, table.numbers("beam"), table.numbers("angle_deg"), strict=True)
    for line, beam, angle in rows:
        where = f"{path}: line {line}"
        if beam != int(beam) or not 0 <= beam < 2**31:
            raise InputError(f"{where}: beam must be a whole number from 0, not {beam:g}")
        if abs(angle) > 90:
            raise InputError(f"{where}: angle_deg must be within ±90 of boresight, not {angle:g}")
        if beam in lines:
            raise InputError(f"{where}: beam {beam:g} is already on line {lines[beam]}")
        if angle in beam_at:
            raise InputError(f"{where}: beam {beam_at[angle]} has the same angle; keep one of them")
        lines[int(beam)], beam_at[angle] = line, int(beam)
    angles = sorted(beam_at)
    return Codebook(tuple(beam_at[a] for a in angles), tuple(map(math.radians, angles)))
