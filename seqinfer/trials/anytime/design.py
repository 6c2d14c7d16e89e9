"""An anytime design as a whole."""

import numpy as np

from seqinfer.data.tables import TrialData, Units
from seqinfer.design import Environment, Options, Trial
from seqinfer.errors import DesignError
from seqinfer.trials.anytime.planning import AnytimePlan
from seqinfer.trials.anytime.trial import AnytimeTrial


class AnytimeDesign(AnytimePlan):
    def replay(self, data: TrialData, options: Options) -> Trial:
        return AnytimeTrial.of(self, data, options)

    def simulate(self, environment: Environment, rng: np.random.Generator) -> Units:
        """A trial that stops as soon as it rejects, and otherwise at its horizon."""
        if self.estimand.outcome.distribution.is_censored:
            raise DesignError("design.type", "survival is simulated for group-sequential looks at event counts.")
        arm = self.alternating_arms(0, self.horizon)
        units = environment.units(arm, (np.arange(len(arm)) + 0.5) / len(arm), rng)
        trial = AnytimeTrial.of(self, TrialData(units), Options())
        looks = [trial.first_rejection]
        if looks[0] is not None and (skew := trial.own_findings().get("skew")):
            # A rejection must survive that correction, so a real trial would have gone on until it did.
            looks.append(trial.corrected(skew.correction, []).first_rejection)
        ends = [len(arm) if look is None else int(trial.positions[look]) for look in looks]
        return units.first(max(ends))
