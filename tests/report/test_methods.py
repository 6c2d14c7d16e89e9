"""The methods paragraph describes the analysis that was run."""

import pandas as pd
import pytest
import yaml
from helpers import BINARY, GREATER, brief, looks, sample, simulated, thompson, units

import seqinfer
from seqinfer.report.drawing import label_of
from seqinfer.report.methods import methods


@pytest.mark.parametrize(
    ("name", "words"), [("oncology", "stratified by ecog / region"), ("per-session", "of a ratio to sessions")]
)
def test_it_names_the_columns_of_the_model(name, words):
    assert words in methods(brief(*sample(name)))[0]


def test_it_says_whether_the_design_was_checked_and_followed():
    unknown = thompson(design={"policy": {"rule": "unknown"}})
    assert "was not checked" in methods(brief(unknown, simulated(thompson(), 0.1)))[0]
    assert "had not been followed" in methods(brief(looks([200, 400]), units(200, 0), allow_deviations=True))[0]
    assert "(200 in all) were left out" in methods(brief(looks([200, 400]), units(400, 1)))[0]


def test_a_one_sided_test_of_many_arms_is_of_their_contrasts():
    design, data = sample("many-arms")
    one_sided = yaml.safe_load(design.read_text()) | {"test": {"alternative": "less"}}
    assert "rejected if any of those is" in methods(seqinfer.analyze(one_sided, data, draws=500))[0]


def test_a_small_binary_sample_has_exact_power_and_wilsons_repeated_interval():
    design = looks([15, 30], design={"boundary": {"family": "pocock"}, "margin": 0.1}, outcome=BINARY, test=GREATER)
    result = seqinfer.analyze(design | {"data": {}}, pd.DataFrame({"stage": [1, 2], "n": 15, "events": [2, 3]}))
    assert "exact binomial sums. Computations" in methods(result)[0]
    bound, upper = result.design.upper[-1], result.looks[-1].repeated_upper
    assert (upper - 5 / 30) / (upper * (1 - upper) / 30) ** 0.5 == pytest.approx(bound, abs=1e-3)


def test_long_labels_keep_their_ends():
    assert len({label_of(f"Subject line with personalisation, variant {number}") for number in range(12)}) == 12
