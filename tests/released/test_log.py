import csv
import json
from collections import Counter

import pytest
from mcap.reader import make_reader

from flightctl.api import LogReader, Tick
from flightctl.log.format import TOPICS
from flightctl.text import to_json
from tests.released.stored import FIRST, lost
from tests.support import cli

LOG = FIRST / "log" / "drone-1-0001.mcap"


def test_every_field_of_every_record_is_read():
    log = LogReader(LOG)
    records = list(log.records())
    assert (log.header.drone, log.header.boot, log.header.kind) == (1, "0be321f1", "run")
    assert (log.header.version, log.header.format, log.defects()) == ("0.1.0", 1, [])
    assert Counter(TOPICS[type(record)] for record in records) == {
        "/steer": 716, "/link": 97, "/step/inputs": 96, "/step/outputs": 96, "/tick": 96,
        "/event": 14,
    }  # fmt: skip
    with LOG.open("rb") as file:
        messages = make_reader(file).iter_messages(log_time_order=False)
        stored = [json.loads(m.data) for _, channel, m in messages if channel.topic != "/pose"]
    assert list(lost(stored, json.loads(to_json(records)))) == []
    flying = [tick for tick in log.records(Tick) if tick.phase == "mission"]
    assert flying[-1].position == (0.032613374845898255, 1.0491080133512831, 1.9544814739227263)


def test_the_mission_in_it_is_read():
    with LOG.open("rb") as file:
        (attachment,) = make_reader(file).iter_attachments()
    mission = LogReader(LOG).mission
    assert list(lost(json.loads(attachment.data), json.loads(mission.to_json()))) == []
    assert mission.digest == "817fa3af5b0e"


@pytest.mark.parametrize(
    ("topic", "count", "last"),
    [
        ("link", 97, {"peer": "2", "measured_snr_db": "11.71", "range_m": "12.534640139706822"}),
        ("ticks", 96, {"phase": "released", "up_m": "1.9008937988281218"}),
        ("events", 14, {"utc": "2026-12-21T03:22:49.531Z", "kind": "phase", "text": "released"}),
    ],
)
def test_it_is_exported(tmp_path, topic, count, last):
    done = cli("flightctl", "export", LOG, "--topic", topic, "--csv", tmp_path / "out.csv")
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert (len(rows), {key: rows[-1][key] for key in last}) == (count, last)


def test_it_is_reported(tmp_path):
    done = cli("flightctl", "report", LOG, "--out", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    assert "land refused: the service is stopping" in (tmp_path / "report.html").read_text("utf-8")
