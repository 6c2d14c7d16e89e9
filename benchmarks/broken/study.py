"""Putting simulated trials to the analysis that `analyze` and `batch` run, and counting its verdicts."""

import zlib
from collections import Counter

import numpy as np

from benchmarks.broken.scenario import Scenario
from seqinfer.analysis.pipeline import run
from seqinfer.data.load import load_data, schema_of
from seqinfer.design import Options
from seqinfer.errors import InputError
from seqinfer.spec.load import load_design


def verdicts(scenario: Scenario, trials: range) -> Counter[str]:
    """How many of these trials are rejected, in each tail and with no caveat; are warned of; and are covered."""
    design = load_design(scenario.design)
    spec = design.spec
    schema = schema_of(spec)
    truth = spec.estimand.to_drift(spec.test.null_value if scenario.truth is None else scenario.truth)
    counts: Counter[str] = Counter()
    for index in trials:
        # The name is the seed, so a scenario's figures do not depend on which others are run.
        frame = scenario.simulate(np.random.default_rng([zlib.crc32(scenario.name.encode()), index]))
        try:
            analysis = run(design, load_data(frame, schema), Options(brief=True, truth=truth, key=index + 1))
        except InputError:
            counts["no decision"] += 1
            continue
        result = analysis.result
        rejected = result.decision == "reject"
        counts["rejected"] += rejected
        counts["rejected low"] += rejected and (result.statistic.z or 0) < 0
        counts["rejected high"] += rejected and (result.statistic.z or 0) > 0
        counts["rejected with no caveat"] += rejected and not result.caveat
        # These files run on past the stop, which is warned of but is no fault of the trial.
        counts["warned"] += any("came after" not in warning for warning in result.warnings)
        counts["no decision"] += result.decision is None
        counts["not followed"] += result.protocol.status != "followed"
        counts["covered"] += bool(analysis.covers)
        counts["ordinary rejected"] += any(
            each.method == "ordinary" and each.p_value <= spec.test.level for each in result.comparisons
        )
    return counts
