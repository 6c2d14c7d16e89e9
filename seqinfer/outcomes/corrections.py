"""Changes to an outcome model that keep its test valid where the data break one of its assumptions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Corrections:
    #: Give each arm its own variance, as Welch's test does.
    per_arm: bool = False
    #: Scale a Poisson or exponential variance by Pearson's estimate of the dispersion.
    dispersion: bool = False
    #: Refer the statistic to a skewed law, not the normal.
    skew: bool = False
    #: Compare the arms within periods. Units in order of arrival are cut into periods after these numbers of units,
    #: besides the looks. Survival rows are cut after these dates of entry.
    periods: tuple[float, ...] | None = None

    def __bool__(self) -> bool:
        return self != NO_CORRECTIONS

    def __or__(self, other: "Corrections") -> "Corrections":
        return Corrections(
            self.per_arm or other.per_arm,
            self.dispersion or other.dispersion,
            self.skew or other.skew,
            other.periods if self.periods is None else self.periods,
        )


NO_CORRECTIONS = Corrections()
