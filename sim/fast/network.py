"""A broker that delays and loses messages, each copy on its own."""

import numpy as np

from flightctl.agent.messages import Prediction


class Network:
    def __init__(
        self, clocks: list[float], max_delay_s: float, loss: float, random: np.random.Generator
    ) -> None:
        """`clocks` holds what each drone's clock reads at simulated time zero."""
        self._clocks = np.array(clocks)
        self._max_delay_s, self._loss, self._random = max_delay_s, loss, random
        self._in_flight: list[list[tuple[float, Prediction]]] = [[] for _ in clocks]

    def publish(self, t: float, message: Prediction) -> None:
        """Send at simulated time `t` to every drone, the sender included, as a broker does."""
        delays, fates = self._random.random((2, len(self._clocks)))
        arrivals = (self._clocks + t + delays * self._max_delay_s).tolist()
        for queue, arrival, kept in zip(
            self._in_flight, arrivals, (fates >= self._loss).tolist(), strict=True
        ):
            if kept:
                queue.append((arrival, message))

    def take(self, drone: int, now: float) -> list[tuple[float, Prediction]]:
        """What has reached the drone with this index by `now`, on its own clock."""
        queue = self._in_flight[drone]
        arrived = [item for item in queue if item[0] <= now]
        waiting = len(arrived) < len(queue)
        self._in_flight[drone] = [item for item in queue if item[0] > now] if waiting else []
        return arrived
