import re

from mcap.reader import make_reader

from tests.released.stored import FIRST, lost


def contents(file):
    if file.suffix != ".mcap":
        return file.read_bytes()
    with file.open("rb") as stream:
        return file.read_bytes() + b"".join(m.data for *_, m in make_reader(stream).iter_messages())


def test_no_file_holds_a_path_of_the_machine_that_wrote_it():
    path = re.compile(rb"/(?:home|Users|root|work|opt|var|tmp(?!/credentials/))/")
    files = [file for file in FIRST.parent.glob("*.*.*/**/*") if file.is_file()]
    assert FIRST / "log" / "drone-1-0001.mcap" in files
    assert [file for file in files if path.search(contents(file))] == []


def test_a_key_that_is_gone_or_changed_is_lost_and_a_new_one_is_not():
    stored = {"kept": 1, "gone": None, "rows": [{"x": 1}], "cut": [1, 2]}
    today = {"kept": 1, "new": 2, "rows": [{"x": 3}], "cut": [1]}
    assert list(lost(stored, today)) == [".gone", ".rows[0].x", ".cut"]
