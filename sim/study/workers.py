"""Flying many flights at once, in local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed

from radio.errors import InputError
from sim.choices import Strategy
from sim.study.flights import Flight, Outcome, carry_out, code_digest

Landings = Generator[tuple[Flight, dict[Strategy, Outcome]], None, None]
"""Flights with their outcomes, as they end. Closing it abandons the rest."""

_CONNECT_S = 10


def locally(flights: list[Flight], jobs: int | None) -> Landings:
    """In `jobs` processes; by default one for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = min(jobs or cores or 1, len(flights))
    if jobs <= 1:
        yield from ((flight, carry_out(flight)) for flight in flights)
        return
    # SLSQP's matrices are too small to share out, and BLAS threads would spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            pending = {pool.submit(carry_out, flight): flight for flight in flights}
            for future in as_completed(pending):
                yield pending[future], future.result()
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def on_cluster(flights: list[Flight], scheduler: str) -> Landings:
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        pending = {client.submit(_checked, flight, pure=False): flight for flight in flights}
        for future in distributed.as_completed(pending, loop=client.loop):
            yield pending[future], future.result()


def _checked(flight: Flight) -> dict[Strategy, Outcome]:
    if flight.code != code_digest():
        raise InputError("--scheduler: a worker runs other code; install this Beamflock on each")
    return carry_out(flight)
