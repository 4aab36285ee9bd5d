"""`format-1.mcap` is a few steps of a flight on PX4 SITL, with the radio emulator.

Every release must read it. Never write it again: a change that breaks it needs a new format.
"""

from pathlib import Path

from flightctl.log.format import TOPICS, LogHeader
from flightctl.log.reader import LogReader

LOG = Path(__file__).with_name("format-1.mcap")


def test_a_format_1_log_still_opens():
    log = LogReader(str(LOG))
    records = list(log.records())
    last = {TOPICS[type(record)]: record for record in records}
    assert log.header == LogHeader(1, "0ebf671c", "run", "0.1.0", 1)
    assert (len(records), log.cut, log.damaged, log.dropped) == (40, False, 0, 798)
    assert (log.mission.ids, log.mission.duration_s) == ((1, 2, 3), 20)
    assert last["/tick"].position == (-0.6183401561970726, 3.615719050191175, 9.851981689453112)
    assert (last["/link"].measured_snr_db, last["/link"].measured_mcs) == (10.04, 8)
    assert last["/step/outputs"].outputs.setpoint.yaw_rate == -1.022997006849815
    assert last["/event"].event.text == "mission"
