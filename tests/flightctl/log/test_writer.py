import gc
import json
import math
import os
import resource
import shutil
import subprocess
import sys
import threading
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from mcap.reader import NonSeekingReader, make_reader

from flightctl.agent.signals import Event
from flightctl.log import writer
from flightctl.log.file import LogFile
from flightctl.log.folder import disk_check
from flightctl.log.format import LogHeader
from flightctl.log.reader import LogReader
from flightctl.log.records import Gap, LoggedEvent, Tick
from flightctl.log.writer import LogWriter
from flightctl.version import VERSION
from tests.flightctl.log.samples import tick
from tests.support import CROSSING, ROOT, until
from tools.synthetic_logs import steps

GB = 10**9


@pytest.fixture(autouse=True)
def quick_flushes(monkeypatch):
    monkeypatch.setattr(writer, "FLUSH_S", 0.01)


def logged(folder, mission, records, drone=1, limit=GB):
    with LogWriter(folder, mission, drone, "007", "run", limit) as log:
        for record in records:
            log.write(record)
    return log


def flight(mission):
    return [record for step in steps(mission, 1, 1.0) for record in step]


def test_a_log_gives_back_its_header_mission_and_every_bit_of_its_records(tmp_path, crossing):
    records = [*flight(crossing), tick(0.1 + 0.2, position=(5e-324, 1.7976931348623157e308, -0.0))]
    log = logged(tmp_path, crossing, records)
    reader = LogReader(log.path)
    assert repr(list(reader.records())) == repr(records)
    assert reader.header == LogHeader(1, "007", "run", VERSION, 1)
    assert reader.mission.digest == crossing.digest
    assert (log.fault, log.dropped, reader.defects()) == (None, 0, [])


def test_the_mcap_library_reads_it_with_and_without_the_index(tmp_path, crossing):
    path = logged(tmp_path, crossing, flight(crossing)).path
    counts = dict.fromkeys(("/step/inputs", "/step/outputs", "/tick", "/link", "/pose"), 10)
    counts |= {"/steer": 50, "/event": 1}
    for open_reader in (make_reader, NonSeekingReader):
        with path.open("rb") as file:
            messages = open_reader(file, validate_crcs=True).iter_messages()
            assert Counter(channel.topic for _, channel, _ in messages) == counts
    with path.open("rb") as file:
        reader = make_reader(file)
        assert reader.get_summary().statistics.message_count == sum(counts.values())
        assert next(reader.iter_metadata()).metadata["drone"] == "1"
        assert next(reader.iter_attachments()).data.decode() == crossing.to_json()


def test_the_pose_topic_is_foxgloves(tmp_path, crossing):
    path = logged(tmp_path, crossing, [tick(2.5, position=(1, 2, 3), yaw=math.pi), tick(3)]).path
    with path.open("rb") as file:
        [(schema, _, message)] = make_reader(file).iter_messages("/pose")
    assert (schema.name, schema.encoding) == ("foxglove.PoseInFrame", "jsonschema")
    assert json.loads(message.data) == {
        "timestamp": {"sec": 2, "nsec": 500_000_000},
        "frame_id": "map",
        "pose": {
            "position": {"x": 1, "y": 2, "z": 3},
            "orientation": {"x": 0, "y": 0, "z": 1, "w": pytest.approx(0)},
        },
    }


def test_schemas_describe_the_messages_in_the_subset_that_foxglove_parses(tmp_path, crossing):
    plain = {"boolean": bool, "integer": int, "number": int | float, "string": str}

    def check(schema, value):
        assert set(schema) <= {"type", "properties", "items", "nullable"}
        if value is None:
            assert schema["nullable"]
        elif schema["type"] == "object":
            for name, field in schema["properties"].items():
                check(field, value[name])
        elif schema["type"] == "array":
            assert schema["items"]["type"] != "array"
            for item in value:
                check(schema["items"], item)
        else:
            assert isinstance(value, plain[schema["type"]])

    with logged(tmp_path, crossing, [*flight(crossing), tick(2e3)]).path.open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            fields, value = json.loads(schema.data), json.loads(message.data)
            check(fields, value)
            assert set(fields["properties"]) == set(value), channel.topic


def test_names_count_up_for_each_drone_and_nothing_is_overwritten(tmp_path, crossing):
    (tmp_path / "drone-1-0007.mcap").write_text("old")
    (tmp_path / "drone-1-copy.mcap").write_text("old")
    with (
        LogWriter(tmp_path, crossing, 1, "a", "run", GB) as one,
        LogWriter(tmp_path, crossing, 11, "b", "run", GB) as other,
    ):
        assert (one.path.name, other.path.name) == ("drone-1-0008.mcap", "drone-11-0001.mcap")
    rival = LogWriter(tmp_path, crossing, 1, "c", "run", GB)
    rival.path.write_text("old")
    with rival:
        assert rival.path.name == "drone-1-0010.mcap"
    assert [path.read_bytes() for path in tmp_path.iterdir()].count(b"old") == 3


def test_numpy_values_are_written_and_a_bad_record_costs_only_itself(tmp_path, crossing):
    numpy = tick(np.float64(1), position=np.array([1.0, 2, 3]), filtered=np.True_)
    bad = [LoggedEvent(2.0, Event("info", "log", "\udc80")), tick(math.nan), tick(2, yaw=object())]
    reader = LogReader(logged(tmp_path, crossing, [numpy, *bad, None, tick(3.0)]).path)
    assert list(reader.records(Tick)) == [tick(1, position=(1, 2, 3), filtered=True), tick(3)]
    assert reader.dropped == 4


async def test_a_stalled_disk_drops_and_counts_but_never_blocks(tmp_path, crossing, monkeypatch):
    monkeypatch.setattr(writer, "QUEUE_RECORDS", 5)
    stalled, release = threading.Event(), threading.Event()
    with LogWriter(tmp_path, crossing, 1, "a", "run", GB) as log:
        monkeypatch.setattr(os, "fsync", lambda _: (stalled.set(), release.wait()))
        log.write(tick(0))
        await until(stalled.is_set)
        for t in range(1, 9):
            log.write(tick(t))
        assert "too slow" in log.fault
        release.set()
        await until(lambda: len(list(LogReader(log.path).records(Tick))) == 6)
        log.write(tick(9))
    assert list(LogReader(log.path).records()) == [*map(tick, range(6)), Gap(5, 3), tick(9)]
    assert (log.fault, log.dropped) == (None, 3)


async def test_the_limit_bounds_the_folder_and_deletes_nothing(tmp_path, crossing):
    old = tmp_path / "drone-2-0001.mcap"
    old.write_bytes(bytes(100_000))
    filler = np.random.default_rng(0).bytes(3000).hex()
    with LogWriter(tmp_path, crossing, 1, "a", "run", 150_000) as log:
        # One record at a time: a slow disk would let a batch grow too large to fit at all.
        while not log.dropped:
            size = log.path.stat().st_size
            log.write(LoggedEvent(1.0, Event("info", "log", filler)))
            await until(lambda size=size: log.dropped or log.path.stat().st_size > size)
        assert "limit of 0.15 MB" in log.fault
    assert old.stat().st_size == 100_000
    assert 30_000 < log.path.stat().st_size <= 50_000
    with log.path.open("rb") as file:
        assert make_reader(file).get_summary() is not None


async def test_logging_starts_once_there_is_room(tmp_path, crossing):
    old = tmp_path / "drone-1-0001.mcap"
    old.write_bytes(bytes(100_000))
    with LogWriter(tmp_path, crossing, 1, "a", "run", 100_000) as log:
        assert "limit" in log.fault
        assert not log.path.exists()
        log.write(tick(1))
        await until(lambda: log.dropped)
        old.unlink()
        log.write(tick(2))
    assert list(LogReader(log.path).records()) == [Gap(1, 1), tick(2)]
    assert log.fault is None


def test_an_impossible_folder_is_a_fault_not_an_error(tmp_path, crossing):
    (tmp_path / "file").touch()
    log = logged(tmp_path / "file" / "logs", crossing, [tick(1)])
    assert "Not a directory" in log.fault
    assert log.dropped == 1


_SERVICE = """
import sys, time
from pathlib import Path
from flightctl.log.writer import LogWriter
from flightctl.mission.load import load_mission
from tests.flightctl.log.samples import tick

with LogWriter(Path(sys.argv[1]), load_mission(sys.argv[2]), 1, "a", "run", 10**9) as log:
    print(flush=True)
    for t, line in enumerate(sys.stdin):
        size, dropped = log.path.stat().st_size, log.dropped
        log.write(tick(t))
        while log.dropped == dropped and (log.fault or log.path.stat().st_size < size + 100):
            time.sleep(0.01)
        print(log.fault, flush=True)
"""


@pytest.mark.parametrize("ending", ["closed", "killed", "still full"])
def test_a_real_process_outlasts_a_full_disk(tmp_path, ending):
    path = tmp_path / "drone-1-0001.mcap"
    command = [sys.executable, "-c", _SERVICE, tmp_path, CROSSING]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, bufsize=1, **pipes) as service:

        def write():
            print(file=service.stdin)
            return service.stdout.readline().strip()

        def limit(size):
            resource.prlimit(service.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        service.stdout.readline()
        assert write() == "None"
        limit(path.stat().st_size + 50)  # so that the next write fails half way
        assert write().endswith("File too large")
        if ending != "still full":
            limit(resource.RLIM_INFINITY)
            assert write() == "None"
        if ending == "killed":
            service.kill()
    assert service.returncode == (-9 if ending == "killed" else 0)
    reader = LogReader(path)
    after = [] if ending == "still full" else [Gap(1, 1), tick(2)]
    assert list(reader.records()) == [tick(0), *after]
    assert (reader.cut, reader.damaged) == (ending != "closed", 0)
    assert list(tmp_path.iterdir()) == [path]


def test_memory_does_not_grow_with_the_number_of_chunks(tmp_path, crossing, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    log = LogFile(tmp_path / "a.mcap", LogHeader(1, "a", "run", VERSION), crossing.to_json())
    tracemalloc.start()
    for t in range(2000):
        log.append([tick(t)])
    gc.collect()
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    log.finish()
    assert grown < 20_000
    with (tmp_path / "a.mcap").open("rb") as file:
        assert len(make_reader(file).get_summary().chunk_indexes) == 2000


def test_disk_check_says_what_to_change(tmp_path, monkeypatch):
    assert disk_check(tmp_path / "not" / "yet", GB).level == "ok"
    with (tmp_path / "drone-1-0001.mcap").open("wb") as file:
        file.truncate(GB)
    assert disk_check(tmp_path, GB + 50 * 10**6).level == "warn"
    full = disk_check(tmp_path, GB)
    assert (full.level, "move old logs away" in full.message) == ("fail", True)
    assert disk_check(tmp_path / "drone-1-0001.mcap" / "logs", GB).level == "fail"
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "make room on that disk" in disk_check(tmp_path, 2 * GB).message
