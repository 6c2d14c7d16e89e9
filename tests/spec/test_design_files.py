"""Design files as people type them, and what is said when they are wrong."""

import json

import jsonschema
import pytest
import yaml
from helpers import ROOT, command, strict_json

from seqinfer import InputError
from seqinfer.source import Source
from seqinfer.spec.load import load_design

LOOKS = "design:\n  type: group-sequential\n  looks: [200, 400]\n  intervals: [[-2.797, 2.797]]\n"
BANDIT = "design: {type: batched-bandit, batches: 3, batch_size: 10, policy: {%s}}\n"
CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))


def load(text, encoding="utf-8"):
    return load_design(Source("d.yaml", text.encode(encoding))).spec


def test_scalars_mean_what_their_key_needs():
    spec = load(LOOKS + "test: {alpha: 5e-2}\ndata: {arms: [no, 01], cumulative: on}\nname: 2026-01-01\npower:\n")
    assert (spec.test.alpha, spec.data.arms, spec.data.cumulative, spec.name) == (
        0.05,
        ("no", "01"),
        True,
        "2026-01-01",
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_line_ends_and_stray_spaces(encoding):
    text = "---\n" + LOOKS + "name: Essai \u00e0 Li\u00e8ge\t\n"
    assert load(text.replace("\n", "\r\n").replace("  type", "\u00a0\u00a0type"), encoding) == load(text)


def test_test_takes_its_level_from_the_boundary():
    design = "design: {type: group-sequential, looks: [1, 2], boundary: {family: pocock, alpha: 0.02, sides: 2}}\n"
    assert (load(design).test.alpha, load(design + "test: {alternative: less}").test.alpha) == (0.02, 0.01)


BAD = [
    (LOOKS + "test: {spending: [0.01, 0.01, 0.03]}", ["test.spending", "3 levels for 2 looks"]),
    (LOOKS + "test: {alhpa: 0.01}", ["line 5", "test.alhpa", "Did you mean 'alpha'"]),
    (LOOKS + "alpha: 0.01", ["line 5", "belongs under test"]),
    (LOOKS + "test:\n  alpha: 0.05\n  alpha: 0.01", ["line 7", "twice", "line 6"]),
    (LOOKS + "test: {alpha: 5}", ["'5'", "write 5% as 0.05"]),
    (LOOKS + "test: {alpha: 5%}", ["'5%'", "no unit"]),
    (LOOKS + "test:\n\talpha: 0.05", ["line 6", "tab"]),
    (LOOKS + "data: {arms: [\u201ca\u201d, b]}", ["line 5", "curly quotes"]),
    (
        LOOKS + "test: {method: stagewize}\noutcome: {sd: -1}\nnmae: x",
        ["line 5", "'stagewise'", "line 6", "'-1'", "line 7", "'name'"],
    ),
    (LOOKS + "data: {arms: [a, A]}", ["repeats a label"]),
    (LOOKS + "test: {spending: [0.01, 0.05], alpha: 0.05}", ["not the cumulative"]),
    (LOOKS + "test: {against: 0.3, alternative: less}", ["one-sided"]),
    (LOOKS + "outcome: {type: survival}\ntest: {null_value: 0}", ["not a ratio"]),
    (LOOKS + "calibration: {method: resampling}", ["for a bandit"]),
    (LOOKS + "calibration: {draws: 1e12}", ["100000000"]),
    (LOOKS + "version: 2", ["version", "one of 1"]),
    (LOOKS + "---\nname: other", ["second YAML document"]),
    (LOOKS.replace("200, 400", "400, 200"), ["line 3", "cumulative"]),
    (LOOKS.replace("200, 400", ", ".join(map(str, range(1, 110)))), ["at most 100"]),
    (LOOKS.replace("group-sequential", "group_sequential"), ["line 2", "Did you mean 'group-sequential'"]),
    (LOOKS.replace("intervals: [[-2.797, 2.797]]", "boundary: {family: pocock, sides: 1}"), ["greater or less"]),
    (BANDIT % "rule: thompson", ["policy.sd", "required"]),
    (BANDIT % "rule: beta-thompson", ["binary"]),
    (BANDIT % "rule: thompson, sd: 1, floor: 0.6", ["cannot each have"]),
    ("arm,outcome\na,1\n", ["not a design file"]),
    ("", ["not a design file"]),
    ("a: " + "[" * 5000, ["limit"]),
    (
        "a: &a [x, x, x, x]\n"
        + "".join(f"k{i}: &k{i} [{', '.join([f'*k{i - 1}' if i else '*a'] * 9)}]\n" for i in range(12)),
        ["aliases"],
    ),
    ("a: &a [*a]", ["limit"]),
    ("name: !!python/object/apply:os.getcwd []\n" + LOOKS, ["should be one label"]),
]


@pytest.mark.parametrize(("text", "said"), BAD, ids=[said[-1] for _, said in BAD])
@pytest.mark.slow
def test_bad_design_names_the_place_and_the_remedy(text, said):
    with pytest.raises(InputError) as caught:
        load(text)
    assert [words for words in ["d.yaml", *said] if words not in str(caught.value)] == [], str(caught.value)


def test_oversized_design_is_refused(folder):
    (folder / "big.yaml").write_text("#" * 2**21)
    assert "limit of 1 MiB" in command("check", "big.yaml", exit_code=2).stderr


@pytest.mark.slow
def test_schema_accepts_every_config_and_refuses_a_wrong_key():
    schema = strict_json(command("schema", "design").stdout)
    validator = jsonschema.Draft202012Validator(schema)
    for path in CONFIGS:
        # JSON has no dates, so an editor checks them as text.
        validator.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(LOOKS + "test: {alhpa: 1}"), schema)
