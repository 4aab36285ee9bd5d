"""The released files, and what it means for one to open whole."""

import json
from pathlib import Path

FIRST, SECOND = (Path(__file__).with_name(release) for release in ("0.1.0", "0.2.0"))
PAIR = FIRST / "pair.toml"


def lost(stored, today, where=""):
    """The places in a JSON value that `today` lacks or has changed. It may have further keys."""
    if isinstance(stored, dict) and isinstance(today, dict):
        for key, value in stored.items():
            if key in today:
                yield from lost(value, today[key], f"{where}.{key}")
            else:
                yield f"{where}.{key}"
    elif isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        for index, pair in enumerate(zip(stored, today, strict=True)):
            yield from lost(*pair, f"{where}[{index}]")
    elif stored != today:
        yield where


def summary_types(command):
    """The type of each key that `flightsim run` or `flightsim sitl` put in summary.json."""
    summary = json.loads((FIRST / command / "summary.json").read_text())
    return {key: type(value) for key, value in summary.items()}


def lost_from_summary(command, today):
    """The released keys that `today` lacks, or gives another type. Any figure may be null."""
    return [
        key
        for key, kind in summary_types(command).items()
        if type(today.get(key, ...)) not in ((float, int, type(None)) if kind is float else (kind,))
    ]
