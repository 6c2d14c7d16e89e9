"""Score tests for Bernoulli, Poisson and exponential outcomes, with the variance taken under the margin.

For a risk difference this is the pooled z, and Farrington and Manning's test at a margin other than 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from seqinfer.data.tables import Groups
from seqinfer.errors import DesignError
from seqinfer.numerics import Array, bisect, refine
from seqinfer.outcomes.corrections import NO_CORRECTIONS, Corrections
from seqinfer.outcomes.path import Path, ScoreTest, contrast, information_of
from seqinfer.spec.model import Spec

Transform = Callable[[Array], Array]
VARIANCE: dict[str, Transform] = {
    "binary": lambda mean: mean * (1 - mean),
    "count": lambda mean: mean,
    "exponential": lambda mean: mean * mean,
}
#: The third cumulant, given the mean and the dispersion. Overdispersed counts are taken as negative binomial, and
#: waiting times as gamma.
THIRD_CUMULANT: dict[str, Callable[[Array, Array], Array]] = {
    "binary": lambda mean, dispersion: mean * (1 - mean) * (1 - 2 * mean),
    "count": lambda mean, dispersion: mean * dispersion * (2 * dispersion - 1),
    "exponential": lambda mean, dispersion: 2 * mean**3 * dispersion**2,
}
# A quarter of an expected event gives this skewness. Past it the cube root no longer follows the gamma law.
_MOST_SKEWNESS = 2.0
_LEAST_BASE = 0.2


@dataclass(frozen=True)
class Link:
    forward: Transform
    backward: Transform
    slope: Transform


LINKS = {
    "difference": Link(lambda mean: mean, lambda value: value, np.ones_like),
    "ratio": Link(np.log, np.exp, lambda mean: 1 / mean),
    "odds-ratio": Link(special.logit, special.expit, lambda mean: 1 / (mean * (1 - mean))),
}


def restricted_means(
    count: Array, mean: Array, effect: float, kind: str, measure: str = "difference", steps: int = 44
) -> Array:
    """The maximum-likelihood means of two arms (the last axis), given the effect between them."""
    if effect == 0:
        pooled = (count * mean).sum(axis=-1) / np.maximum(count.sum(axis=-1), 1)
        return np.stack([pooled, pooled], axis=-1)
    link = LINKS[measure]
    top = 1.0 if kind == "binary" else np.inf

    def pair(control: Array) -> Array:
        return np.stack([control, link.backward(link.forward(control) + effect)], axis=-1)

    def too_low(control: Array) -> Array:
        means = pair(control)
        pull = (count * (mean - means) / (VARIANCE[kind](means) * link.slope(means))).sum(axis=-1)
        return (means[..., 1] <= 0) | ((means[..., 1] < top) & (pull > 0))

    largest = mean.max(axis=-1)
    high = (
        np.ones_like(largest)
        if kind == "binary"
        else largest * (np.exp(abs(effect)) if measure == "ratio" else 1) + abs(effect)
    )
    with np.errstate(all="ignore"):
        return np.clip(pair(bisect(too_low, np.zeros_like(high), high, steps)), 0, top)


def restricted_pair(count: Array, mean: Array, effect: float, kind: str, measure: str = "difference") -> Array:
    """`restricted_means` for one pair of arms, which a root finder does ten times as fast as bisecting arrays."""
    link = LINKS[measure]
    variance = VARIANCE[kind]

    def treated_for(control: Array) -> Array:
        return link.backward(link.forward(control) + effect)

    def score(control: float) -> float:
        # Rounding in a very wide bracket can step onto its edge.
        control = min(max(control, low), high)
        means = np.array([control, treated_for(np.array(control))])
        return float(count @ ((mean - means) / (variance(means) * link.slope(means))))

    low = max(-effect, 0.0) if measure == "difference" else 0.0
    high = float(mean.max()) * (math.exp(abs(effect)) if measure == "ratio" else 1) + abs(effect)
    if kind == "binary":
        high = {"difference": min(1 - effect, 1.0), "ratio": min(math.exp(-effect), 1.0)}.get(measure, 1.0)
    # The score is infinite where either mean leaves no variance, so the search stays just inside.
    low = low + 1e-13 * max(low, min(high - low, 1.0) * 1e-6)
    high = high - 1e-13 * high
    with np.errstate(all="ignore"):
        at_low = score(low)
        at_high = score(high)
        control = low if at_low <= 0 else high if at_high >= 0 else math.nan
        if at_low > 0 > at_high:
            control = refine(score, low, at_low, high, at_high, 1e-13 * float(mean.max()))
    if math.isnan(control) or low >= high:
        return restricted_means(count, mean, effect, kind, measure)
    return np.array([control, treated_for(np.array(control))])


def less_skew(z: Array, skewness: Array) -> Array:
    """The normal deviate with the same tail as z, for a statistic of mean 0, sd 1 and this skewness.

    It is Wilson and Hilferty's cube root for the gamma law with those moments, and agrees to first order with Gart and
    Nam's (1988) correction of the score test.
    """
    skewness = np.clip(skewness, -_MOST_SKEWNESS, _MOST_SKEWNESS)
    base = 1 + skewness * z / 2
    # Near the end of the gamma law's range the root goes on as a straight line, since real data can lie past it.
    kept = np.maximum(base, _LEAST_BASE)
    root = np.cbrt(kept)
    curved = (root - 1 + (base - kept) / (3 * root**2)) * 6
    symmetric = np.abs(skewness) < 1e-6
    return np.where(symmetric, z, curved / np.where(symmetric, 1.0, skewness) + skewness / 6)


def dispersion(totals: Groups, kind: str) -> tuple[Array, Array]:
    """At each look, the variance within arms over the model's (Pearson's estimate), and its degrees of freedom."""
    modelled = VARIANCE[kind](totals.mean)
    df = np.where(modelled > 0, np.maximum(totals.count - 1, 0), 0).sum(axis=1)
    pearson = (totals.squares / np.where(modelled > 0, modelled, np.inf)).sum(axis=1)
    return np.where(df > 0, pearson / np.maximum(df, 1), 1.0), df


@dataclass(frozen=True)
class Family:
    """A parametric model of one arm or two, and its score test."""

    kind: str
    measure: str
    #: The margin, on the scale of the link.
    centre: float
    corrections: Corrections = NO_CORRECTIONS

    @property
    def link(self) -> Link:
        return LINKS[self.measure]

    def fitted(self, totals: Groups, effect: float) -> Array:
        """Looks by arms: the most likely means that have this effect, which is measured from the margin."""
        if totals.count.shape == (1, 2) and effect:
            return restricted_pair(totals.count[0], totals.mean[0], self.centre + effect, self.kind, self.measure)[None]
        if totals.count.shape[1] == 2:
            return restricted_means(totals.count, totals.mean, self.centre + effect, self.kind, self.measure)
        mean = self.link.backward(np.array(self.centre + effect))
        return np.full_like(totals.mean, np.clip(mean, 0, 1 if self.kind == "binary" else np.inf))

    def _dispersion(self, totals: Groups) -> Array:
        if not self.corrections.dispersion:
            return np.ones((len(totals.count), 1))
        return dispersion(totals, self.kind)[0][:, None]

    def variances(self, totals: Groups, means: Array) -> Array:
        """The variance of one unit's contribution to the estimate, if the arms have these means."""
        return self._dispersion(totals) * VARIANCE[self.kind](means) * self.link.slope(means) ** 2

    def skewness(self, totals: Groups, means: Array) -> Array:
        """The skewness of the estimate at each look, if the arms have these means."""
        count = np.maximum(totals.count, 1)
        third = THIRD_CUMULANT[self.kind](means, self._dispersion(totals)) * self.link.slope(means) ** 3
        return contrast(third / count**2) / (self.variances(totals, means) / count).sum(axis=1) ** 1.5

    def step(self, totals: Groups, means: Array) -> Array:
        """The score over the information: one Newton step from the effect that `means` have toward the data's."""
        one_step = contrast(self.link.slope(means) * (totals.mean - means))
        if not self.corrections.skew:
            return one_step
        se = np.sqrt((self.variances(totals, means) / np.maximum(totals.count, 1)).sum(axis=1))
        return se * less_skew(one_step / se, self.skewness(totals, means))

    def score_test(self, path: Path) -> ScoreTest:
        assert path.counts is not None and path.means is not None and path.squares is not None
        totals = Groups(path.counts[-1:], path.means[-1:], path.squares[-1:])

        def z(effect: float) -> float:
            # An effect that leaves no variance is just short of impossible, and must still get a z.
            means = np.clip(self.fitted(totals, effect), 1e-100, 1 - 1e-15 if self.kind == "binary" else np.inf)
            se = np.sqrt((self.variances(totals, means) / totals.count).sum())
            return float(self.step(totals, means)[0] / se)

        return z


def family_path(totals: Groups, spec: Spec, corrections: Corrections = NO_CORRECTIONS) -> Path:
    """The score test at the margin, at each look, from cumulative counts and means."""
    family = Family(spec.outcome.type, spec.outcome.measure or "difference", spec.centre, corrections)
    count = totals.count
    fitted = family.fitted(totals, 0.0)
    if count.shape[1] == 1 and not VARIANCE[family.kind](fitted).min() > 0:
        raise DesignError("design.margin", f"one {family.kind} sample needs its reference mean here, such as 0.3.")
    # Few events in an arm leave its own variance near 0, so the correction for skew needs the margin's.
    wald = spec.outcome.variance == "per-arm" and not corrections.skew
    with np.errstate(all="ignore"):
        naive = contrast(family.link.forward(totals.mean)) - spec.centre
        estimate = naive if wald else family.step(totals, fitted)
        by_arm = family.variances(totals, totals.mean if wald else fitted)
        if spec.outcome.variance == "first-stage":
            first = np.argmax(by_arm.sum(axis=1) > 0)
            by_arm = by_arm[np.minimum(np.arange(len(by_arm)), first)]
        if spec.is_ratio and not corrections.skew:
            # A ratio's one-step estimate strays from the real one as the effect grows. Rescaling the information
            # keeps the score z and makes S / I the observed log ratio.
            stretch = naive / estimate
            usable = np.isfinite(stretch) & (np.abs(estimate) > 1e-7) & (stretch > 0)
            stretch = np.where(usable, stretch, 1.0)
            estimate = estimate * stretch
            by_arm = by_arm * stretch[:, None] ** 2
    defined = np.isfinite(estimate) & np.isfinite(by_arm).all(axis=1)
    by_arm = np.where(defined[:, None], by_arm, 0.0)
    invertible = not wald and spec.outcome.variance != "first-stage"
    return Path(
        size=count.sum(axis=1),
        estimate=np.where(defined, estimate, 0.0),
        information=information_of(by_arm, count),
        counts=count,
        variances=by_arm,
        df=dispersion(totals, family.kind)[1] if corrections.dispersion and spec.outcome.t_adjustment else None,
        naive=np.where(np.isfinite(naive), naive, np.nan),
        steady=False,
        score_test=family.score_test if invertible else None,
        only_score_test=invertible and corrections.skew,
    )
