"""The safety campaign of docs/safety.md: `python -m tools.campaign [--no-filter]`."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from rich.progress import track

from flightctl.mission.settings import Safety
from tools.encounters import SCENARIOS, Trial, run_trial

LEAST_M = Safety().min_separation_m


def row(name: str, trials: list[Trial]) -> str:
    cells = [
        name,
        len(trials),
        f"{min(t.min_separation_m for t in trials):.2f}",
        sum(t.min_separation_m < LEAST_M for t in trials),
        f"{min(t.min_fence_clearance_m for t in trials):.2f}",
        sum(t.min_fence_clearance_m < 0 for t in trials),
        f"{100 * sum(t.arrived for t in trials) / len(trials):.1f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    parser.add_argument("--no-filter", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    trial = partial(run_trial, safety_filter=not arguments.no_filter)
    run_trial(0, max_drones=2)  # Compile once, before the workers start.
    with ProcessPoolExecutor(arguments.jobs) as pool:
        trials = list(track(pool.map(trial, seeds), "Flying", len(seeds), transient=True))

    print("| Scenario | Runs | Closest, m | Too close | Fence, m | Breaches | Arrived, % |")
    print("|---|---|---|---|---|---|---|")
    for name in SCENARIOS:
        if chosen := [t for t in trials if t.scenario == name]:
            print(row(name, chosen))
    print(row("all", trials))
    unsafe = [t for t in trials if t.min_separation_m < LEAST_M or t.min_fence_clearance_m < 0]
    for failed in [*unsafe, *(t for t in trials if not t.arrived and t not in unsafe)][:20]:
        print(failed)
    return 1 if unsafe else 0


if __name__ == "__main__":
    sys.exit(main())
