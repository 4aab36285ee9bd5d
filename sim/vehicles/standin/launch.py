"""The command that starts stand-ins."""

from pathlib import Path
from typing import Any

import msgspec

from sim.vehicles.launch import Launch, VehicleSpec, python_module


def standin_launch(*specs: VehicleSpec) -> Launch:
    specs[0].folder.mkdir(parents=True, exist_ok=True)
    texts = (msgspec.json.encode(spec, enc_hook=_plain).decode() for spec in specs)
    launch = python_module("sim.vehicles.standin", *texts)
    # The stand-in does no linear algebra, so a pool of BLAS threads would only slow its start.
    return Launch(launch.argv, launch.env | {"OPENBLAS_NUM_THREADS": "1"}, specs[0].folder)


def read_spec(text: str) -> VehicleSpec:
    return msgspec.json.decode(text, type=VehicleSpec, dec_hook=lambda kind, value: kind(value))


def _plain(value: Any) -> object:
    """For the folder, and for numbers that numpy made."""
    return str(value) if isinstance(value, Path) else value.item()
