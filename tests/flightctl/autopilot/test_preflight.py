import pytest

from flightctl.autopilot.preflight import RECOMMENDED, RULES, check_identity, check_parameters
from tests.support import ROOT

GOOD = {name: float(rule.advice) for name, rule in RULES.items()}


def findings(values):
    return [check for check in check_parameters(values) if check.level != "ok"]


def test_the_shipped_file_holds_the_recommended_values_and_they_pass():
    lines = (ROOT / "configs/px4/beamflock.params").read_text().splitlines()
    rows = [line.split("\t") for line in lines if not line.startswith("#")]
    assert rows == [
        ["1", "1", name, str(value), "9" if isinstance(value, float) else "6"]
        for name, value in sorted(RECOMMENDED.items())
    ]
    assert findings(GOOD) == []


@pytest.mark.parametrize(
    ("name", "value", "level"),
    [
        ("COM_OF_LOSS_T", 0.2, "fail"),
        ("COM_OF_LOSS_T", 0.25, "warn"),
        ("COM_OF_LOSS_T", 1.0, "warn"),
        ("COM_OF_LOSS_T", 1.1, "fail"),
        ("COM_OBL_RC_ACT", 0, "fail"),
        ("COM_RC_OVERRIDE", 1, "fail"),
        ("COM_RCL_EXCEPT", 3, "warn"),
        ("NAV_RCL_ACT", 2, "warn"),
        ("NAV_DLL_ACT", 2, "warn"),
        ("COM_LOW_BAT_ACT", 3, "warn"),
        ("GF_ACTION", 3, "warn"),
    ],
)
def test_a_bad_value_says_what_to_set(name, value, level):
    [check] = findings(GOOD | {name: value})
    assert check.level == level
    assert check.message.endswith(f"Set {name} to {RULES[name].advice}")


def test_a_missing_parameter_warns_but_no_answer_at_all_fails():
    [missing] = findings({name: v for name, v in GOOD.items() if name != "COM_OBL_RC_ACT"})
    assert (missing.name, missing.level) == ("COM_OBL_RC_ACT", "warn")
    assert [check.level for check in findings({})] == ["fail"]


@pytest.mark.parametrize(
    ("autopilot", "type_", "text"), [(3, 2, "not PX4"), (12, 1, "multicopter")]
)
def test_another_firmware_or_airframe_fails(autopilot, type_, text):
    check = check_identity("url", 1, {"autopilot": autopilot, "type": type_})[-1]
    assert check.level == "fail"
    assert text in check.message
