"""What must hold for any input."""

import json

import pytest
from helpers import ROOT, brief, headline, horizontal, sample, simulated, thompson, two_looks
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import seqinfer
from seqinfer.source import Source

NAMES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
TOKENS = [
    b"",
    b"0",
    b"-1",
    b"1e300",
    b"1e-300",
    b"nan",
    b",",
    b";",
    b'"',
    b"\n",
    b"\xff",
    b"\0",
    b"[",
    b"{",
    b": ",
    b"null",
    b"9" * 30,
    b"#",
    b"*a",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)
SMALL = {
    "rows": b"arm,outcome,stage\ncontrol,1.5,1\ntreatment,2,1\ncontrol,0,1\ntreatment,1,1\n"
    b"control,3,2\ntreatment,1,2\n",
    "groups": b"stage,arm,n,mean,sd\n1,control,100,5,1\n1,treatment,100,5.1,1\n"
    b"2,control,100,5,1\n2,treatment,100,5.2,1\n",
    "statistics": b"stage,z,information,n\n1,1.2,50,200\n2,2.1,100,400\n",
}


def edited(content, edits):
    for place, length, token in edits:
        start = int(place * len(content))
        content = content[:start] + token + content[start + length :]
    return content


def result_or_clean_error(design, data):
    try:
        result = seqinfer.analyze(design, data, draws=200)
    except seqinfer.InputError as error:
        assert len(str(error)) > 20
        return
    json.dumps(result.to_dict(), allow_nan=False)
    assert str(result)
    assert result.p_value is None or 0 < result.p_value <= 1


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"\x1f\x8b", b"PK\x03\x04", b"PAR1\x15", b"\xff\xfe", b"arm,outcome\n"]),
    st.binary(max_size=80),
)
def test_any_bytes(start, rest):
    result_or_clean_error(two_looks(), Source("t.csv", start + rest))
    result_or_clean_error(Source("d.yaml", start + rest), Source("t.csv", SMALL["rows"]))


@settings(max_examples=400)
@given(
    st.sampled_from(list(SMALL)),
    st.sampled_from([two_looks(outcome={}), horizontal(10), thompson(4, design={"batches": 2})]),
    EDITS,
)
@pytest.mark.slow
def test_damaged_data(layout, design, edits):
    result_or_clean_error(design, Source("t.csv", edited(SMALL[layout], edits)))


@settings(max_examples=300)
@given(st.sampled_from(NAMES), EDITS)
@pytest.mark.slow
def test_damaged_design(name, edits):
    design, data = sample(name)
    bare = b"\n".join(line.partition(b"#")[0].rstrip() for line in design.read_bytes().splitlines())
    result_or_clean_error(Source("d.yaml", edited(bare, edits)), data)


def design_of(kind, scale=1.0, alternative="greater"):
    test = {"alternative": alternative}
    if kind == "bandit":
        return thompson(
            design={"policy": {"rule": "thompson", "sd": scale, "floor": 0.05}},
            test=test,
            calibration={"draws": 20_000},
        )
    return horizontal(design={"sd": scale}, test=test) if kind == "horizontal" else two_looks(outcome={}, test=test)


@pytest.mark.parametrize("kind", ["looks", "horizontal", "bandit"])
@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(-6, 6), st.floats(-1e4, 1e4))
@pytest.mark.slow
def test_answer_does_not_depend_on_units_a_shift_or_which_arm_is_first(kind, index, log_scale, shift):
    data, scale = simulated(design_of(kind), 0.25, index), 10**log_scale
    result = brief(design_of(kind), data)
    p_value, estimate, lower, _ = headline(result)
    # Effects are rounded at their numerical error: a hundredth of a standard error by simulation.
    close = (0.03 if kind == "bandit" else 1e-5) / result.statistic.information**0.5
    moved = brief(design_of(kind, scale), data.assign(outcome=(data.outcome + shift) * scale))
    assert moved.p_value == approx(p_value, rel=1e-6)
    assert (moved.effect.estimate / scale, moved.effect.lower / scale) == approx((estimate, lower), abs=3 * close)
    swapped = brief(design_of(kind, alternative="less") | {"data": {"arms": ["treatment", "control"]}}, data)
    # Swapping the arms of a bandit mirrors the simulation, which is then another sample.
    assert swapped.p_value == approx(p_value, abs=7 * result.p_value_error)
    assert (-swapped.effect.estimate, -swapped.effect.upper) == approx((estimate, lower), abs=5 * close)
    assert (result.decision == "reject") == (lower > 0) == (p_value <= 0.05)
