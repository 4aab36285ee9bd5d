"""What is read here, what is dropped, and what MAVSDK gets; against pymavlink's frames."""

import random

import numpy as np
import pytest
from pymavlink.dialects.v20 import development as mavlink

from flightctl.autopilot.sieve import BUSY, LAYOUTS, Sieve
from sim.vehicles.mavlink_taps import parser


def sender(system_id=3, component_id=1, signed=False):
    codec = parser(system_id, component_id)
    codec.signing.secret_key, codec.signing.sign_outgoing = bytes(32), signed
    codec.signing.timestamp = 1
    return codec


def heartbeat(codec):
    return codec.heartbeat_encode(2, 12, 0, 0, 3).pack(codec)


def random_message(number, draws):
    """Many of its fields are zero, so that MAVLink 2 cuts its end off."""
    kind = mavlink.mavlink_map[number]

    def value(name):
        if draws.random() < 0.4:
            return 0
        if name == "float":
            return float(np.float32(draws.uniform(-1e3, 1e3)))
        bits = int("".join(filter(str.isdigit, name)))
        return draws.getrandbits(bits) - (0 if name.startswith("u") else 2 ** (bits - 1))

    lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
    fields = zip(kind.fieldnames, kind.fieldtypes, strict=True)
    return kind(*([value(t) for _ in range(lengths[n])] or value(t) for n, t in fields))


@pytest.fixture
def read():
    return []


@pytest.fixture
def sieve(read):
    return Sieve((3, 1), lambda name, fields: read.append((name, fields)))


def test_the_ids_are_mavlinks():
    ids = {kind.msgname: number for number, kind in mavlink.mavlink_map.items()}
    assert BUSY.items() - ids.items() <= {("ESC_INFO", 290), ("ESC_STATUS", 291)}  # Not in it.


@pytest.mark.parametrize("number", LAYOUTS)
def test_each_message_is_read_as_pymavlink_wrote_it(sieve, read, number):
    draws, codec = random.Random(number), sender()
    for _ in range(50):
        message = random_message(number, draws)
        sieve.sift(message.pack(codec))
        name, fields = read.pop()
        assert name == message.get_type()
        for field, value in fields.items():
            written = getattr(message, field)
            assert value == (tuple(written[: len(value)]) if type(value) is tuple else written)


@pytest.mark.parametrize("signed", [False, True])
def test_it_is_the_same_wherever_the_stream_is_cut(sieve, read, signed):
    codec = sender(signed=signed)
    busy, beat = codec.attitude_encode(1, 2, 3, 4, 5, 6, 7).pack(codec), heartbeat(codec)
    used = codec.system_time_encode(5, 6).pack(codec)
    text = codec.statustext_encode(4, b"for MAVSDK").pack(codec)
    stream = busy + beat + used + busy + text
    for cut in range(len(stream)):
        assert sieve.sift(stream[:cut]) + sieve.sift(stream[cut:]) == beat + text
        assert [name for name, _ in read] == ["HEARTBEAT", "SYSTEM_TIME"]
        read.clear()
    assert sieve.dropped == {BUSY["ATTITUDE"]}


def test_a_frame_with_any_bit_turned_is_not_believed_and_hides_no_later_one(sieve, read):
    codec = sender()
    bad, good = (codec.system_time_encode(t, 6).pack(codec) for t in (5, 7))
    for bit in range(8 * len(bad)):
        spoilt = (int.from_bytes(bad) ^ 1 << bit).to_bytes(len(bad))
        sieve.sift(spoilt + 20 * good)
        assert all(fields == {"time_unix_usec": 7} for _, fields in read)
        assert len(read) >= 18
        read.clear()


@pytest.mark.parametrize("seed", range(20))
def test_frames_are_found_again_after_noise(sieve, read, seed):
    draws, codec = random.Random(seed), sender()
    noise = bytes(draws.choice([0xFD, draws.randrange(256)]) for _ in range(draws.randrange(600)))
    for chunk in (noise, *(codec.system_time_encode(t, 6).pack(codec) for t in range(1, 41))):
        sieve.sift(chunk)
    assert [fields["time_unix_usec"] for _, fields in read][-20:] == list(range(21, 41))


def test_the_signature_is_that_of_the_autopilot_s_newest_heartbeat(sieve):
    for signed in (True, False, True, False):
        for byte in heartbeat(sender(signed=signed)):
            sieve.sift(bytes([byte]))
        assert sieve.signed is signed


def test_other_senders_are_passed_on_unread_and_counted(sieve, read):
    others = [sender(4, 1, signed=True), sender(3, 190, signed=True)]
    stream = b"".join(heartbeat(c) + c.system_time_encode(5, 6).pack(c) for c in others)
    assert sieve.sift(stream) == stream
    assert (read, sieve.signed, sieve.others) == ([], False, 2)
