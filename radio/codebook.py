"""Codebooks: the fixed beams of a radio, and the angle of each."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radio.errors import InputError
from radio.table import read_table

MAX_BYTES = 2**20
SHIPPED = Path(__file__).parents[1] / "configs" / "radios"


def locate(name: str, folder: Path, suffix: str) -> Path:
    """A radio's file: relative to `folder`, or else a shipped one, whose suffix is optional."""
    shipped = {path.name: path for path in sorted(SHIPPED.glob(f"*{suffix}"))}
    own = folder / Path(name).expanduser()
    found = own if own.exists() else shipped.get(name, shipped.get(name + suffix))
    if found is None:
        raise InputError(f"{own}: no such file, nor one of those shipped: {', '.join(shipped)}")
    return found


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
    table = read_table(path, ["beam", "angle_deg"], max_bytes=MAX_BYTES)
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
