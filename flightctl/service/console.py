"""The service's messages, printed by a thread: a stalled terminal must not stall the flight."""

import contextlib
import queue
import sys
import threading
from typing import Self

from flightctl.text import printable

_BACKLOG = 1000
_DRAIN_S = 1.0


class Console:
    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._print, name="console", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._put(None)
        self._thread.join(_DRAIN_S)

    def say(self, line: str) -> None:
        self._put(printable(line))

    def _put(self, line: str | None) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    def _print(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError, UnicodeError):
                sys.stdout.write(line + "\n")
                sys.stdout.flush()
