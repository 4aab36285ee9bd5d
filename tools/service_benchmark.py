"""The whole service in a three-drone SITL flight: latency, processor, memory and start-up.

python -m tools.service_benchmark OUT [--px4 BINARY] [--minutes N]
"""

import argparse
import asyncio
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from flightctl.cli.examples import EXAMPLES
from flightctl.log.reader import LogReader
from flightctl.log.records import Steer, Tick
from sim.vehicles.launch import LOOPBACK, free_port

_SAMPLE_S = 1.0
_PROBE_S = 0.037
"""Out of step with everything in the services."""


def write_mission(path: Path, minutes: float) -> None:
    """The crossing, there and back for as long as asked."""
    tables = tomllib.loads((EXAMPLES / "missions" / "crossing.toml").read_text())
    lines = ["[origin]", *(f"{key} = {value}" for key, value in tables["origin"].items())]
    for drone in tables["drone"]:
        there = [row[1:] for row in drone["waypoints"][:-1]]
        lap = there + there[::-1]
        rows = [[2 * k, *lap[k % len(lap)]] for k in range(round(30 * minutes) + 1)]
        while rows[-1][1:] not in (there[0], there[-1]):
            rows.append([rows[-1][0] + 2, *lap[len(rows) % len(lap)]])
        lines += ["[[drone]]", f"id = {drone['id']}", f"waypoints = {rows}"]
    path.write_text("\n".join(lines) + "\n")


def watch(harness: psutil.Popen) -> dict[int, list[tuple[float, float, float]]]:
    """For each service: rows of monotonic time, processor seconds and resident megabytes."""
    rows: dict[int, list[tuple[float, float, float]]] = {}
    while harness.poll() is None:
        for child in harness.children():
            try:
                if "flightctl" in child.cmdline():
                    used, megabytes = sum(child.cpu_times()[:2]), child.memory_info().rss / 1e6
                    rows.setdefault(child.pid, []).append((time.monotonic(), used, megabytes))
            except psutil.Error:
                continue
        time.sleep(_SAMPLE_S)
    return rows


async def idle_lateness(harness: psutil.Popen) -> list[tuple[float, float]]:
    """When a loop that does nothing was due, and how late it woke: the computer's own share."""
    rows, due = [], time.monotonic()
    while harness.returncode is None:
        due = max(due, time.monotonic()) + _PROBE_S
        await asyncio.sleep(due - time.monotonic())
        rows.append((due, time.monotonic() - due))
    return rows


def start_up_s(mission: Path, out: Path) -> float:
    """From starting one service, with a warm cache, until its control loop runs."""
    program = Path(sys.executable).with_name("flightctl")
    command = [str(program), "run", str(mission), "--id=1", f"--log-dir={out / 'start-up'}"]
    command += [f"--autopilot=udpin://{LOOPBACK}:{free_port('udp')}"]
    command += [f"--broker=mqtt://{LOOPBACK}:{free_port('tcp')}"]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as service:
        assert service.stdout is not None
        if not service.stdout.readline():
            raise SystemExit("the service did not start")
        took = time.monotonic() - began
        service.terminate()
    return took


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--px4")
    parser.add_argument("--minutes", type=float, default=1.0)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True)
    mission, flight = arguments.out / "mission.toml", arguments.out / "flight"
    write_mission(mission, arguments.minutes)
    command = [str(Path(sys.executable).with_name("flightsim")), "sitl", str(mission)]
    command += [f"--out={flight}", *([f"--px4={arguments.px4}"] if arguments.px4 else [])]
    harness = psutil.Popen(command, stdout=subprocess.DEVNULL)
    with ThreadPoolExecutor() as pool:
        probing = pool.submit(asyncio.run, idle_lateness(harness))
        services = [np.array(rows) for rows in watch(harness).values()]

    logs = [LogReader(path) for path in sorted(flight.glob("*.mcap"))]
    ticks = [tick for log in logs for tick in log.records(Tick) if tick.solve_s is not None]
    first, last = min(tick.t for tick in ticks), max(tick.t for tick in ticks)
    latency = np.percentile([1000 * tick.latency_s for tick in ticks], [50, 99])
    steers = [steer.t for steer in logs[0].records(Steer) if first <= steer.t <= last]
    print(f"The flight exited {harness.returncode}, after {(last - first) / 60:.1f} min in the air")
    print(f"Tick to setpoint: median {latency[0]:.2f} ms, p99 {latency[1]:.2f} ms")
    idle = np.percentile([1000 * s for t, s in probing.result() if first <= t <= last], [50, 99])
    print(f"An idle loop beside them woke late by: median {idle[0]:.2f} ms, p99 {idle[1]:.2f} ms")
    print(f"Steering: {len(steers) / (last - first):.1f} Hz")
    for rows in services:
        t, used, megabytes = rows[(rows[:, 0] >= first) & (rows[:, 0] <= last)].T
        tenths = " ".join(f"{part.mean():.1f}" for part in np.array_split(megabytes, 10))
        share = 100 * (used[-1] - used[0]) / (t[-1] - t[0])
        print(f"Service: {share:.1f}% of a core; MB in each tenth of the flight: {tenths}")
    print(f"Start-up: {start_up_s(mission, arguments.out):.1f} s")


if __name__ == "__main__":
    main()
