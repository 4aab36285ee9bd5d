"""Whether this computer has the cores for what the harness runs on it."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sim.cluster.cores import usable_cores

_WINDOW_S, _STARTS_IN_S = 5.0, 15.0
_FULL = 0.95


class Counters(NamedTuple):
    """Seconds so far."""

    t: float
    idle: float
    """Of the usable cores, as a mean."""
    own: float
    """In which this process ran, or waited for a core. That shows a container's limit too."""


def read_counters() -> Counters:
    """Where the system does not tell, they show an idle computer."""
    idle, own = time.monotonic(), 0.0
    with contextlib.suppress(OSError, ZeroDivisionError):
        names = {f"cpu{n}" for n in usable_cores()}
        rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
        hundredths = [int(row[4]) + int(row[5]) for row in rows if row[0] in names]
        idle = sum(hundredths) / len(hundredths) / 100
        own = sum(map(int, Path("/proc/self/schedstat").read_text().split()[:2])) / 1e9
    return Counters(time.monotonic(), idle, own)


class Strain:
    def __init__(self, read: Callable[[], Counters] = read_counters) -> None:
        self.found: str | None = None
        self._read, self._since, self._starting = read, read(), -1

    def watch(self, starting: int, now: float | None = None) -> None:
        """Services that are `starting` take whole cores, which is well while one is soon up."""
        waited_s = (time.monotonic() if now is None else now) - self._since.t
        if starting != self._starting:
            self._since, self._starting = self._read(), starting
        elif not self.found and waited_s >= (_STARTS_IN_S if starting else _WINDOW_S):
            before, self._since = self._since, self._read()
            seconds, idle, own = (new - old for new, old in zip(self._since, before, strict=True))
            if idle < (1 - _FULL) * seconds:
                busy = f"{1 - idle / seconds:.0%} busy for {seconds:.0f} s"
                self.found = f"its {len(usable_cores())} cores have been {busy}"
            elif own > _FULL * seconds:
                self.found = f"the harness has not kept up for {seconds:.0f} s"
