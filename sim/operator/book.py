"""What each drone has been told, and what it is still owed."""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from flightctl.agent.messages import Ack, Verb
from flightctl.agent.signals import Event
from sim.results.flown import Happening

_TOGETHER = (Verb.TAKEOFF, Verb.START)
_SETTLE_S = 1.0
"""After an answer, until the drone's status shows its effect."""


class Dispatch(NamedTuple):
    """For the simulator to deliver, for a few seconds at most, and then to answer."""

    verb: Verb
    ids: tuple[int, ...]


@dataclass
class Page:
    owed: deque[Verb] = field(default_factory=deque)
    """Until each is answered; the first may be on its way."""
    on_its_way: bool = False
    told: Verb | None = None
    """The last that it accepted."""
    refusal: str = ""
    refusals: int = 0
    """Since then: the last reason, and how many."""
    answered_t: float = -math.inf


class Book:
    def __init__(self, ids: Sequence[int], events: list[Happening]) -> None:
        self.pages = {i: Page() for i in ids}
        self._events = events

    def owe(self, verb: Verb, ids: Collection[int]) -> None:
        for i in ids:
            self.pages[i].owed.append(verb)

    def settled(self, now: float, drone_id: int) -> bool:
        page = self.pages[drone_id]
        return not page.owed and now - page.answered_t >= _SETTLE_S

    def dispatches(self, heard: Collection[int]) -> list[Dispatch]:
        """An order waits until its drone is heard. One silent drone holds up no other's."""
        groups: dict[tuple[Verb, int | None], list[int]] = {}
        for i, page in self.pages.items():
            if page.owed and not page.on_its_way and i in heard:
                page.on_its_way, verb = True, page.owed[0]
                groups.setdefault((verb, None if verb in _TOGETHER else i), []).append(i)
        return [Dispatch(verb, tuple(ids)) for (verb, _), ids in groups.items()]

    def answer(self, now: float, verb: Verb, answers: Mapping[int, Ack | None]) -> None:
        """Silence leaves an order owed. A start goes to all or to none, so it is then dropped."""
        for i, ack in answers.items():
            page = self.pages[i]
            page.on_its_way = False
            if ack is None and verb is not Verb.START:
                continue
            page.owed.popleft()
            page.answered_t = now
            if ack and ack.accepted:
                page.told, page.refusal, page.refusals = verb, "", 0
                self._events.append(Happening(now, i, Event("info", "order", f"{verb} accepted")))
                continue
            reason = ack.reason if ack else "no answer"
            if reason != page.refusal:
                event = Event("warn", "order", f"{verb} refused: {reason}")
                self._events.append(Happening(now, i, event))
            page.refusal, page.refusals = reason, page.refusals + 1

    def forget_unsent(self) -> None:
        for page in self.pages.values():
            while len(page.owed) > page.on_its_way:
                page.owed.pop()
