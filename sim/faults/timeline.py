"""Which faults hold when. Time is an argument; the simulators make the changes happen."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flightctl.agent.signals import Event
from sim.faults.fault import Fault
from sim.faults.moment import Since


class Change(NamedTuple):
    kind: str
    drone_id: int | None
    """None only for the broker."""
    value: tuple[float, ...] | None
    """None when the part is sound again."""


class Turn(NamedTuple):
    """A fault begins or ends."""

    fault: Fault
    begins: bool
    changes: list[Change]

    @property
    def event(self) -> Event:
        if self.begins:
            return Event("warn", "fault", f"{self.fault} begins")
        return Event("info", "fault", f"{self.fault} ends")


class Timeline:
    def __init__(self, ids: Sequence[int], faults: Iterable[Fault], boot: float = 0.0) -> None:
        self._ids = ids
        self.waiting = list(faults)
        self.active: list[tuple[Fault, float]] = []
        """With when each ends, in the order in which they began."""
        self.anchors = {Since.BOOT: boot}
        """When each of the moments that times count from came."""

    def next_t(self) -> float:
        return min([math.inf, *map(self._begins, self.waiting), *(end for _, end in self.active)])

    def take(self, now: float) -> list[Turn]:
        """What is due, in order. At one moment: ends, then everyone's faults, then a drone's."""
        turns = []
        while (t := self.next_t()) <= now:
            ending = next((item for item in self.active if item[1] == t), None)
            due = (fault for fault in self.waiting if self._begins(fault) == t)
            fault = ending[0] if ending else min(due, key=lambda f: f.drone_id is not None)
            before = self._state(fault)
            if ending:
                self.active.remove(ending)
            else:
                self.waiting.remove(fault)
                self.active.append((fault, t + fault.for_s))
            changes = [change for change in self._state(fault) if change not in before]
            turns.append(Turn(fault, not ending, changes))
        return turns

    def _begins(self, fault: Fault) -> float:
        return self.anchors.get(fault.since, math.inf) + fault.at_s

    def _state(self, fault: Fault) -> list[Change]:
        """Of each part that `fault` strikes: the value of the latest fault that holds it."""
        alike = [other for other, _ in reversed(self.active) if other.kind == fault.kind]
        if fault.kind == "broker":
            return [Change(fault.kind, None, () if alike else None)]
        return [
            Change(fault.kind, i, next((other.value for other in alike if other.strikes(i)), None))
            for i in filter(fault.strikes, self._ids)
        ]
