"""The whole stack: service processes, MAVSDK over UDP, a broker, ptys and logs."""

import json
import os
import signal
import socket
import subprocess

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

from beamflock_base.errors import InputError
from flightctl.log.reader import LogReader
from flightctl.log.records import LoggedEvent, Steer
from flightctl.mission.load import load_mission
from sim.sitl.setup import FAULTS, Fault, Setup
from tests.brokers import mosquitto
from tests.sim.commands import flightsim, wait_until_ended
from tests.support import CROSSING, cli, script, write_swap


def fly(mission, out, *options):
    done = cli("flightsim", "sitl", mission, "--out", out, *options)
    assert done.returncode == 0, done.stdout + done.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert summary["min_separation_whole_flight_m"] >= 3.5
    assert summary["arrived"]
    assert summary["landed"]
    return summary


def events(log):
    return [record.event for record in LogReader(log).records(LoggedEvent)]


def test_the_crossing_through_mosquitto_flies_logs_and_replays(tmp_path):
    out = tmp_path / "out"
    with mosquitto(tmp_path) as broker:
        summary = fly(CROSSING, out, "--broker", broker.url)
    assert summary["truth"] == "ground truth"
    assert summary["mean_steered_capacity_gbps"] > 0.6 * summary["mean_capacity_gbps"]
    truth = np.loadtxt(out / "truth.csv", delimiter=",", skiprows=1).reshape(-1, 3, 6)
    assert truth[[0, -1], :, 4] == pytest.approx(np.zeros((2, 3)), abs=0.1)
    assert truth[truth[:, 0, 0] == 0][0, :, 4] == pytest.approx([10, 10.4, 9.7], abs=2)
    assert (out / "report.html").stat().st_size > 10_000
    logs = sorted(out.glob("*.mcap"))
    assert len(logs) == 3
    for log in logs:
        with log.open("rb") as file:
            assert make_reader(file).get_summary().statistics.message_count > 1000
        assert any(steer.readings for steer in LogReader(log).records(Steer))
    replayed = cli("flightctl", "replay", logs[0])
    assert replayed.returncode == 0, replayed.stdout


def test_a_flight_survives_one_fault_after_another(tmp_path):
    # Drone 2 dies halfway: any later, it could coast to its goal and never need to resume.
    faults = ["radio:1@0.5+2", "disk:2@0.5+2", "broker@3+1.5", "freeze:1@7+1.5", "kill:2@7+0.5"]
    fly(write_swap(tmp_path, seconds=14), tmp_path / "out", *(f"--fault={f}" for f in faults))
    first = events(tmp_path / "out" / "drone-1-0001.mcap")
    assert {"radio", "broker"} <= {event.kind for event in first if event.level == "warn"}
    assert "released: the service stalled" in [event.text for event in first]
    assert "log" in [event.kind for event in events(tmp_path / "out" / "drone-2-0001.mcap")]
    restarted = [event.text for event in events(tmp_path / "out" / "drone-2-0002.mcap")]
    assert restarted.index("released") < restarted.index("resume") < restarted.index("mission")


@pytest.mark.px4
@pytest.mark.parametrize("options", [[], ["--fault=freeze:2@6"], ["--fault=pilot:2@6"]])
def test_the_crossing_on_px4(tmp_path, options):
    summary = fly(CROSSING, tmp_path, "--px4", os.environ["PX4_BIN"], *options)
    assert options or summary["mean_misalignment_deg"] <= 5
    assert len(list(tmp_path.glob("drone-*/*.ulg"))) == 3


@pytest.mark.parametrize("ending", ["interrupt", "kill", "autopilot dies"])
def test_nothing_is_left_running(tmp_path, ending):
    command = [script("flightsim"), "sitl", write_swap(tmp_path), "--out", tmp_path / "out"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(["nohup", *command], **pipes, text=True) as run:
        assert any("not heard" in line for line in run.stdout)
        children = psutil.Process(run.pid).children()
        assert len(children) == 5
        if ending == "autopilot dies":
            run.send_signal(signal.SIGHUP)  # Under nohup, this must not be what ends the run.
            next(child for child in children if "drone-1" in child.cwd()).kill()
        else:
            run.send_signal(signal.SIGINT if ending == "interrupt" else signal.SIGKILL)
        _, errors = run.communicate()
    wait_until_ended(children)
    assert "Traceback" not in errors
    assert run.returncode == {"interrupt": 130, "kill": -9, "autopilot dies": 1}[ending]
    assert ending != "autopilot dies" or "stand-in of drone 1 was killed by SIGKILL" in errors


def test_a_taken_port_is_named(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        option = f"--autopilot=1=udpin://127.0.0.1:{port}"
        done = cli("flightsim", "sitl", write_swap(tmp_path), "--out", tmp_path / "out", option)
    assert done.returncode == 2
    assert str(port) in done.stderr


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--fault=kill:9@3", "no drone has id 9"),
        ("--fault=kill:1@300", "the mission ends at 20 s"),
        ("--remote=2", "need --broker"),
        ("--truth=1=19410", "no outside autopilot"),
        ("--fault=kill:2@5 --fault=disk:2@6", "kill:2@5 and disk:2@6 act on one part at once"),
        ("--fault=broker@1+inf --fault=broker@9", "act on one part at once"),
        ("--autopilot=udpin://127.0.0.1:1", "the drone's id"),
        ("--px4=/nowhere/px4", "not a program"),
    ],
)
def test_a_run_that_cannot_work_is_refused_with_the_cause(tmp_path, option, cause):
    with pytest.raises(InputError, match=cause):
        flightsim("sitl", CROSSING, "--out", tmp_path / "out", *option.split())
    assert not (tmp_path / "out").exists()


def test_a_console_radio_is_refused_at_once_unless_it_is_attached(tmp_path):
    mission = write_swap(tmp_path)
    mission.write_text(mission.read_text() + '[radio]\nprofile = "routeros-w60g"\n')
    with pytest.raises(InputError, match=r"drone 2: radio\.profile"):
        Setup(load_mission(mission), tmp_path, radios={1: "/dev/a"}).validate()
    Setup(load_mission(mission), tmp_path, radios={1: "/dev/a", 2: "/dev/b"}).validate()


@pytest.mark.parametrize("other", ["kill:1@6", "radio:2@6", "freeze:2@10", "broker@6"])
def test_faults_on_other_parts_or_at_other_times_do_not_clash(other):
    assert not Fault.parse("kill:2@5").clashes_with(Fault.parse(other))


@given(st.text("abefiklnorz:@+-.0123456789", max_size=16) | st.from_regex(r"kill:\d@[\d.+]{1,6}"))
def test_a_fault_is_understood_or_refused(text):
    try:
        fault = Fault.parse(text)
    except InputError as error:
        assert repr(text) in str(error)
    else:
        assert (fault.kind in FAULTS, fault.at_s >= 0, fault.for_s >= 0) == (True, True, True)


def test_a_fault_has_a_default_duration():
    assert Fault.parse("Freeze:2@6.5") == Fault("freeze", 2, 6.5, 3.0)
    assert Fault.parse("broker@1+inf") == Fault("broker", None, 1.0, float("inf"))
