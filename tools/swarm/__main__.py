"""Simulation speed and bytes on the air, against the release: `python -m tools.swarm`."""

import argparse
import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from tools.release import release_python, without_checkout
from tools.swarm.missions import crossings, grid

_PROBE = Path(__file__).with_name("probe.py")


def probe(python: Path, what: str, mission: Path) -> float:
    command = [str(python), "-P", str(_PROBE), what, str(mission)]
    return float(subprocess.check_output(command, env=without_checkout()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, release, now = parser.parse_args().rounds, release_python(), Path(sys.executable)
    with TemporaryDirectory() as name:
        folder, times = Path(name), defaultdict(list)
        crossings(folder / "warm.toml", 5)
        for python, count in rounds * [(release, 100), (now, 100), (now, 10), (now, 250)]:
            mission = crossings(folder / f"{count}.toml", count)
            times[python, count].append(1000 * probe(python, "time", mission))
        old, new, few, many = map(statistics.median, times.values())
        before, after = (probe(p, "bytes", grid(folder / "g.toml", 50)) for p in (release, now))
    print(f"ms for each drone and simulated second, as the median of {rounds}:")
    print(f"  100 drones: {old:.2f} in 0.1.0 and {new:.2f} now, {old / new:.2f} times as fast")
    print(f"  among 10: {few:.2f}; among 250: {many:.2f}, {many / few:.2f} times as much")
    print(f"50 drones on a 10 m grid, MB/s: {before / 1e6:.2f} in 0.1.0 and {after / 1e6:.2f} now,")
    print(f"  {after / before:.1%}")


if __name__ == "__main__":
    main()
