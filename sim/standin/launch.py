"""The command that starts one stand-in."""

import os
import sys
from pathlib import Path
from typing import Any

import msgspec

from sim.launch import Launch, VehicleSpec


def standin_launch(spec: VehicleSpec) -> Launch:
    spec.folder.mkdir(parents=True, exist_ok=True)
    text = msgspec.json.encode(spec, enc_hook=_plain).decode()
    # The stand-in does no linear algebra, so a pool of BLAS threads would only slow its start.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return Launch([sys.executable, "-P", "-m", "sim.standin", text], env, spec.folder)


def read_spec(text: str) -> VehicleSpec:
    return msgspec.json.decode(text, type=VehicleSpec, dec_hook=lambda kind, value: kind(value))


def _plain(value: Any) -> object:
    """For the folder, and for numbers that numpy made."""
    return str(value) if isinstance(value, Path) else value.item()
