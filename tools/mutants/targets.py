"""The safety code, and the quick tests of each part of it."""

from pathlib import Path

ROOT = Path(__file__).parents[2]

_FOLDERS = {
    "flightctl/control/safety": ("filter", "margins", "bounds", "landing", "walls"),
    "flightctl/agent": (
        *("neighbours", "tracks", "airspace", "way_down", "health", "accuracy", "battery"),
        *("rooms", "contact", "readiness", "failsafes", "supervisor"),
        *("monitor", "link_watch", "jumps", "hover_thrust", "beacon", "earshot"),
    ),
}
_TEST_NAMES = {"failsafes": "failsafe_table", "rooms": "airspace"}

SOURCES = {name: f"{folder}/{name}.py" for folder, names in _FOLDERS.items() for name in names}
OWN_TESTS = {
    name: f"tests/{folder}/test_{_TEST_NAMES.get(name, name)}.py"
    for folder, names in _FOLDERS.items()
    for name in names
}
PHYSICAL_TESTS = "tests/flightctl/agent/test_keeping_apart.py"
"""Point masses flown through the filter, judged only by where they really go."""
QUICK_TESTS = (*dict.fromkeys(OWN_TESTS.values()), PHYSICAL_TESTS)


def source_of(module: str) -> str:
    return (ROOT / SOURCES[module]).read_text(encoding="utf-8")


def import_name(module: str) -> str:
    return SOURCES[module].removesuffix(".py").replace("/", ".")
