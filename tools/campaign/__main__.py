"""The safety campaign of docs/safety.md: `python -m tools.campaign [--keep FILE]`."""

import argparse
import contextlib
import sys
from pathlib import Path

import msgspec
from rich.progress import track

from beamflock_base.errors import InputError
from flightctl.mission.settings import Safety
from sim.cluster.batches import fly_all
from sim.cluster.sources import code_digest
from sim.errors import RunError
from tools.campaign.fields import LAYOUTS
from tools.campaign.hostile import KINDS
from tools.campaign.narrows import SITES
from tools.campaign.trial import RELAYS, Kind, Radios, Trial, carry_out, run_trial

LEAST_M = Safety().min_separation_m
_HEADINGS = (
    "Flights", "Count", "Refused", "Closest, m", f"Under {LEAST_M:g} m", "Nearest the fence, m",
    "Outside", "Left aloft", "Monitor tripped", "All arrived, %",
)  # fmt: skip


def unsafe(trial: Trial) -> bool:
    return trial.closest_m < LEAST_M or trial.fence_m < 0 or not trial.landed


def row(name: str, trials: list[Trial]) -> str:
    flown = [t for t in trials if not t.refused]
    untroubled = [t for t in flown if not t.script]
    cells = [
        name,
        len(trials),
        len(trials) - len(flown),
        f"{min(t.closest_m for t in trials):.2f}",
        sum(t.closest_m < LEAST_M for t in trials),
        f"{min(t.fence_m for t in trials):.2f}",
        sum(t.fence_m < 0 for t in trials),
        sum(not t.landed for t in trials),
        sum(t.distrusted for t in trials),
        f"{100 * sum(t.arrived for t in untroubled) / len(untroubled):.1f}" if untroubled else "",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def read_kept(path: Path, label: str) -> dict[int, Trial]:
    """The flights noted under this label. A line that was cut short is flown again."""
    kept: dict[int, Trial] = {}
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with contextlib.suppress(msgspec.DecodeError):
            theirs, trial = msgspec.json.decode(line, type=tuple[str, Trial])
            kept |= {trial.seed: trial} if theirs == label else {}
    return kept


def fly(
    seeds: range, kind: Kind, keep: Path | None, jobs: int | None, scheduler: str | None
) -> list[Trial]:
    """Only flights of this kind, by this very code, are taken from `keep`."""
    label = f"{code_digest(carry_out.__module__)} {kind}"
    trials = read_kept(keep, label) if keep else {}
    if (due := [(seed, kind) for seed in seeds if seed not in trials]) and scheduler is None:
        # Compile once, before the workers start.
        run_trial(0, max_drones=2, radios=kind.radios, narrow=kind.narrow)
    with contextlib.closing(fly_all(carry_out, due, jobs, scheduler)) as landings:
        for _, trial in track(landings, "Flying", len(due), transient=True):
            trials[trial.seed] = trial
            if keep:
                with keep.open("ab") as file:
                    file.write(b"\n" + msgspec.json.encode((label, trial)))
    return [trials[seed] for seed in seeds]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, help="processes; one for each core by default")
    where.add_argument("--scheduler", help="a Dask cluster, started in this checkout")
    parser.add_argument("--keep", type=Path, help="note each flight here, and skip those noted")
    parser.add_argument("--healthy", action="store_true", help="leave the faults out")
    parser.add_argument("--radios", type=Radios, choices=Radios, default=Radios.RING)
    parser.add_argument("--hostile", action="store_true", help="with planners that mean harm")
    parser.add_argument("--wide", action="store_true", help="from out of each other's earshot")
    parser.add_argument("--narrow", action="store_true", help="with little ground to land on")
    arguments = parser.parse_args(argv)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    kind = Kind(*(getattr(arguments, name) for name in Kind._fields))
    try:
        trials = fly(seeds, kind, arguments.keep, arguments.jobs, arguments.scheduler)
    except (InputError, RunError) as error:
        raise SystemExit(f"error: {error}") from None

    sighted = [t for t in trials if not t.blind]
    names = *LAYOUTS, *SITES, RELAYS, *KINDS
    groups = {name: [t for t in sighted if t.layout == name] for name in names}
    groups["no fault or order"] = [t for t in sighted if not t.script]
    groups["all but GNSS loss"] = sighted
    groups["GNSS loss"] = [t for t in trials if t.blind]
    print(f"| {' | '.join(_HEADINGS)} |\n{'|---' * len(_HEADINGS)}|")
    for name, chosen in groups.items():
        if chosen:
            print(row(name, chosen))
    for trial in sighted:
        if (
            unsafe(trial)
            or trial.distrusted
            or not (trial.arrived or trial.script or trial.refused or arguments.hostile)
        ):
            print(trial)
    return 1 if any(map(unsafe, sighted)) else 0


if __name__ == "__main__":
    sys.exit(main())
