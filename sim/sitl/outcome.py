"""A finished SITL flight, turned into results."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamflock_base.numeric import Floats
from flightctl.log.reader import EmptyLogError, LogReader
from flightctl.log.records import StepOutputs, Tick
from flightctl.report.page import write_report
from radio.models.antenna import wrap
from sim.results.files import write_results
from sim.results.flown import TRUTH_HZ, Flown
from sim.results.metrics import Summary, mean, measure, summarise
from sim.sitl.flight import Flight
from sim.sitl.rig import Rig
from sim.vehicles.px4 import ulogs


def conclude(rig: Rig, flight: Flight, logs: list[Path]) -> Summary:
    """Write the results. The truth covers the whole flight; the figures, the mission."""
    setup, recorder, mission = rig.setup, rig.recorder, rig.setup.mission
    assert flight.took_off is not None
    tracks = [recorder.best(i) for i in mission.ids]
    stop = max(track.latest.t for track in tracks if track.latest)
    # A flight that was never started is scored from take-off.
    start = flight.took_off if recorder.start is None else min(recorder.start, stop)
    ticks = range(
        math.floor((flight.took_off - start) * TRUTH_HZ), int((stop - start) * TRUTH_HZ) + 1
    )
    times = np.array(ticks) / TRUTH_HZ
    states = np.stack([track.at(start + times) for track in tracks], axis=1)
    during = (times >= 0) & (times <= max((flight.ended or stop) - start, 0) + 1 / TRUTH_HZ)

    whole = _with_steps(Flown(times, states), logs, start, flight.ended or stop)
    flown = replace(whole, times=times[during], states=states[during])
    series = measure(mission, flown.states, setup.seed)
    summary = summarise(mission, flown, series)
    closest = float(measure(mission, states).nearest.min())
    estimated = [i for i in mission.ids if i not in recorder.truths]
    summary |= {
        "separation_kept": closest >= mission.settings.safety.min_separation_m,
        "min_separation_whole_flight_m": closest if math.isfinite(closest) else None,
        "landed": flight.landed,
        "mean_steered_capacity_gbps": mean(np.array(recorder.steered)),
        "autopilot": {
            i: ("PX4" if setup.px4 else "stand-in") if setup.simulates(i) else "outside"
            for i in mission.ids
        },
        "truth": _source(estimated),
        "estimated_ids": estimated,
        "faults": [f"{fault}@{fault.at_s:g}" for fault in setup.faults],
        "resumes": flight.resumes,
        "seed": setup.seed,
    }
    if not estimated:
        summary |= _estimator_share(rig, start + flown.times, flown.states, series.misalignment)
    write_results(setup.out, mission, whole, measure(mission, states), summary)
    for drone_id in mission.ids:
        folder = setup.out / f"drone-{drone_id}"
        for ulog in ulogs(folder / "autopilot"):
            ulog.rename(folder / f"{ulog.parent.name}-{ulog.name}")
    if logs:
        write_report(logs, setup.out / "report.html")
    return summary


def _source(estimated: list[int]) -> str:
    if not estimated:
        return "ground truth"
    return f"ESTIMATES, not ground truth, for drone {', '.join(map(str, estimated))}"


def _with_steps(flown: Flown, logs: list[Path], start: float, end: float) -> Flown:
    """Services on this computer share its monotonic clock."""
    for path in logs:
        try:
            records = LogReader(path).records(StepOutputs, Tick)
        except EmptyLogError:
            continue
        for record in records:
            if not start <= record.t <= end:
                continue
            if isinstance(record, Tick):
                flown.solve_s.extend([] if record.solve_s is None else [record.solve_s])
            elif isinstance(record, StepOutputs):
                flown.note(record.outputs)
    return flown


def _estimator_share(rig: Rig, times: Floats, states: Floats, misalignment: Floats) -> Summary:
    mission = rig.setup.mission
    tracks = [rig.recorder.estimates[i] for i in mission.ids]
    heard = np.all([track.covers(times) for track in tracks], axis=0)
    times, states, misalignment = times[heard], states[heard], misalignment[heard]
    believed = np.stack([track.at(times) for track in tracks], axis=1)
    seen = measure(mission, believed).misalignment
    error = believed - states
    return {
        "estimated_misalignment_deg": mean(np.degrees(np.abs(seen))),
        "estimator_misalignment_deg": mean(np.degrees(np.abs(wrap(misalignment - seen)))),
        "estimator_position_error_m": mean(np.linalg.norm(error[:, :, :3], axis=2)),
        "estimator_heading_error_deg": mean(np.degrees(np.abs(wrap(error[:, :, 3])))),
    }
