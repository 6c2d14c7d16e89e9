"""The types of outcome that have one value a unit."""

from seqinfer.spec.kinds import Distribution

CONTINUOUS = Distribution(name="continuous", cells="number")

BINARY = Distribution(
    name="binary",
    cells="yes-or-no",
    noun="risk",
    model_name="Bernoulli",
    variance=lambda mean: mean * (1 - mean),
    third_cumulant=lambda mean, dispersion: mean * (1 - mean) * (1 - 2 * mean),
    draw=lambda means, rng: (rng.random(len(means)) < means).astype(float),
    default_mean=0.3,
)

COUNT = Distribution(
    name="count",
    cells="count",
    noun="rate",
    model_name="Poisson",
    variance=lambda mean: mean,
    # Overdispersed counts are taken as negative binomial.
    third_cumulant=lambda mean, dispersion: mean * dispersion * (2 * dispersion - 1),
    draw=lambda means, rng: rng.poisson(means).astype(float),
    default_mean=2.0,
)

EXPONENTIAL = Distribution(
    name="exponential",
    cells="non-negative",
    model_name="exponential",
    variance=lambda mean: mean * mean,
    # Overdispersed waiting times are taken as gamma.
    third_cumulant=lambda mean, dispersion: 2 * mean**3 * dispersion**2,
    dispersion_noise=4.0,
    takes_covariates=False,
    draw=lambda means, rng: rng.exponential(means),
    default_mean=1.0,
)
