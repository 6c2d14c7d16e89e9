"""What a simulated unit brings to the trial: its covariates, its stratum and its exposure."""

from dataclasses import dataclass

import numpy as np

from seqinfer.numerics import Array
from seqinfer.spec.estimand import Estimand

#: Categorical covariates and strata have this many levels, which are equally likely and evenly spaced in their effect.
LEVELS = 3
# Exposure is uniform between these multiples of its mean, as when entry is staggered.
_EXPOSURE = (0.25, 1.75)


@dataclass(frozen=True)
class Prognosis:
    covariates: Array | None
    factors: tuple[int, ...]
    stratum: Array | None
    exposure: Array | None

    @classmethod
    def drawn(cls, estimand: Estimand, count: int, mean_exposure: float, rng: np.random.Generator) -> "Prognosis":
        """Covariates are standard normal, unless the design calls them categorical."""
        outcome = estimand.outcome
        covariates = rng.standard_normal((count, len(outcome.covariates)))
        factors = tuple(place for place, name in enumerate(outcome.covariates) if name in (outcome.categorical or ()))
        for place in factors:
            covariates[:, place] = rng.integers(LEVELS, size=count) - (LEVELS - 1) / 2
        return cls(
            covariates=covariates if covariates.size else None,
            factors=factors,
            stratum=rng.integers(LEVELS, size=count) if estimand.stratified else None,
            exposure=mean_exposure * rng.uniform(*_EXPOSURE, count) if estimand.exposed else None,
        )

    @property
    def of_stratum(self) -> Array | float:
        return 0.0 if self.stratum is None else self.stratum - (LEVELS - 1) / 2

    @property
    def score(self) -> Array | float:
        """One number a unit, with mean 0 and an sd near 1."""
        if self.covariates is None:
            return self.of_stratum
        return self.of_stratum + self.covariates.sum(axis=1) / np.sqrt(self.covariates.shape[1])
