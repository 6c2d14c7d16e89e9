"""The one way in to an analysis, for the API, the commands, batches and simulations alike."""

from seqinfer.data.tables import TrialData
from seqinfer.design import Analysis, Options
from seqinfer.result import Provenance
from seqinfer.sections import verdict as assemble
from seqinfer.spec.load import DesignFile
from seqinfer.spec.model import Spec


def analyse(spec: Spec, data: TrialData, options: Options, provenance: Provenance) -> Analysis:
    if spec.design.type == "batched-bandit":
        from seqinfer.bandits.bandit_trial import analyze_bandit

        return analyze_bandit(spec, data, options, provenance)
    from seqinfer.trials.stopping_trial import analyze_stopping

    return analyze_stopping(spec, data, options, provenance)


def run(design: DesignFile, data: TrialData, options: Options) -> Analysis:
    """`analyse`, with errors placed in the user's files."""
    with design.locating(data.name):
        return analyse(design.spec, data, options, assemble.provenance(design.spec, design.sha256, data.sha256))
