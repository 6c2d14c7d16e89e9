"""Score tests for outcomes whose variance follows from their mean, with that variance taken under the margin.

For a risk difference this is the pooled z, and Farrington and Manning's test at a margin other than 0.
"""

from dataclasses import dataclass

import numpy as np

from seqinfer.data.tables import Groups
from seqinfer.errors import DesignError
from seqinfer.numerics import Array
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.path import Path, ScoreTest, contrast, information_of
from seqinfer.outcomes.restricted import restricted_means, restricted_pair
from seqinfer.spec.estimand import Estimand
from seqinfer.spec.kinds import Distribution, Link

# A quarter of an expected event gives this skewness. Past it the cube root no longer follows the gamma law.
_MOST_SKEWNESS = 2.0
# The cube root goes on as a straight line below this, since real data can lie past the end of the gamma law's range.
_LEAST_BASE = 0.2


def less_skew(z: Array, skewness: Array) -> Array:
    """The normal deviate with the same tail as z, for a statistic of mean 0, sd 1 and this skewness.

    It is Wilson and Hilferty's cube root for the gamma law with those moments, and agrees to first order with Gart and
    Nam's (1988) correction of the score test.
    """
    skewness = np.clip(skewness, -_MOST_SKEWNESS, _MOST_SKEWNESS)
    base = 1 + skewness * z / 2
    kept = np.maximum(base, _LEAST_BASE)
    root = np.cbrt(kept)
    curved = (root - 1 + (base - kept) / (3 * root**2)) * 6
    symmetric = np.abs(skewness) < 1e-6
    return np.where(symmetric, z, curved / np.where(symmetric, 1.0, skewness) + skewness / 6)


def dispersion(totals: Groups, kind: Distribution) -> tuple[Array, Array]:
    """At each look, the variance within arms over the model's (Pearson's estimate), and its degrees of freedom."""
    modelled = kind.variance_at(totals.mean)
    df = np.where(modelled > 0, np.maximum(totals.count - 1, 0), 0).sum(axis=1)
    pearson = (totals.squares / np.where(modelled > 0, modelled, np.inf)).sum(axis=1)
    return np.where(df > 0, pearson / np.maximum(df, 1), 1.0), df


@dataclass(frozen=True)
class Family:
    """A parametric model of one arm or two, and its score test."""

    kind: Distribution
    link: Link
    #: The margin, on the scale of the link.
    centre: float
    corrections: Corrections = NO_CORRECTIONS

    @classmethod
    def of(cls, estimand: Estimand, corrections: Corrections = NO_CORRECTIONS) -> "Family":
        link = estimand.outcome.scale.link
        assert link is not None
        return cls(estimand.outcome.distribution, link, estimand.centre, corrections)

    def fitted(self, totals: Groups, effect: float) -> Array:
        """Looks by arms: the most likely means that have this effect, which is measured from the margin."""
        linked = self.centre + effect
        if totals.count.shape == (1, 2) and effect:
            return restricted_pair(totals.count[0], totals.mean[0], linked, self.kind, self.link)[None]
        if totals.count.shape[1] == 2:
            return restricted_means(totals.count, totals.mean, linked, self.kind, self.link)
        mean = self.link.backward(np.array(linked))
        return np.full_like(totals.mean, np.clip(mean, 0, self.kind.highest_mean))

    def _dispersion(self, totals: Groups) -> Array:
        if not self.corrections.dispersion:
            return np.ones((len(totals.count), 1))
        return dispersion(totals, self.kind)[0][:, None]

    def variances(self, totals: Groups, means: Array) -> Array:
        """The variance of one unit's contribution to the estimate, if the arms have these means."""
        return self._dispersion(totals) * self.kind.variance_at(means) * self.link.slope(means) ** 2

    def skewness(self, totals: Groups, means: Array) -> Array:
        """The skewness of the estimate at each look, if the arms have these means."""
        count = np.maximum(totals.count, 1)
        assert self.kind.third_cumulant is not None
        third = self.kind.third_cumulant(means, self._dispersion(totals)) * self.link.slope(means) ** 3
        return contrast(third / count**2) / (self.variances(totals, means) / count).sum(axis=1) ** 1.5

    def step(self, totals: Groups, means: Array) -> Array:
        """The score over the information: one Newton step from the effect that `means` have toward the data's."""
        one_step = contrast(self.link.slope(means) * (totals.mean - means))
        if not self.corrections.skew:
            return one_step
        se = np.sqrt((self.variances(totals, means) / np.maximum(totals.count, 1)).sum(axis=1))
        return se * less_skew(one_step / se, self.skewness(totals, means))

    def score_test(self, path: Path) -> ScoreTest:
        """The z of the path's last look, as a function of the hypothesised effect."""
        assert path.counts is not None and path.means is not None and path.squares is not None
        totals = Groups(path.counts[-1:], path.means[-1:], path.squares[-1:])

        def z(effect: float) -> float:
            # An effect that leaves no variance is just short of impossible, and must still get a z.
            means = np.clip(self.fitted(totals, effect), 1e-100, self.kind.highest_mean - 1e-15)
            se = np.sqrt((self.variances(totals, means) / totals.count).sum())
            return float(self.step(totals, means)[0] / se)

        return z


def family_path(totals: Groups, estimand: Estimand, corrections: Corrections = NO_CORRECTIONS) -> Path:
    """The score test at the margin, at each look, from cumulative counts and means."""
    family = Family.of(estimand, corrections)
    outcome = estimand.outcome
    count = totals.count
    fitted = family.fitted(totals, 0.0)
    if count.shape[1] == 1 and not family.kind.variance_at(fitted).min() > 0:
        raise DesignError("design.margin", f"one {outcome.type} sample needs its reference mean here, such as 0.3.")
    # Few events in an arm leave its own variance near 0, so the correction for skew needs the margin's.
    wald = outcome.variance == "per-arm" and not corrections.skew
    with np.errstate(all="ignore"):
        naive = contrast(family.link.forward(totals.mean)) - estimand.centre
        estimate = naive if wald else family.step(totals, fitted)
        by_arm = family.variances(totals, totals.mean if wald else fitted)
        if outcome.variance == "first-stage":
            first = np.argmax(by_arm.sum(axis=1) > 0)
            by_arm = by_arm[np.minimum(np.arange(len(by_arm)), first)]
        if estimand.is_ratio and not corrections.skew:
            # A ratio's one-step estimate strays from the real one as the effect grows. Rescaling the information
            # keeps the score z and makes S / I the observed log ratio.
            stretch = naive / estimate
            usable = np.isfinite(stretch) & (np.abs(estimate) > 1e-7) & (stretch > 0)
            stretch = np.where(usable, stretch, 1.0)
            estimate = estimate * stretch
            by_arm = by_arm * stretch[:, None] ** 2
    defined = np.isfinite(estimate) & np.isfinite(by_arm).all(axis=1)
    by_arm = np.where(defined[:, None], by_arm, 0.0)
    invertible = not wald and outcome.variance != "first-stage"
    return Path(
        size=count.sum(axis=1),
        estimate=np.where(defined, estimate, 0.0),
        information=information_of(by_arm, count),
        counts=count,
        variances=by_arm,
        df=dispersion(totals, family.kind)[1] if corrections.dispersion and outcome.t_adjustment else None,
        naive=np.where(np.isfinite(naive), naive, np.nan),
        steady=False,
        score_test=family.score_test if invertible else None,
        only_score_test=invertible and corrections.skew,
    )
