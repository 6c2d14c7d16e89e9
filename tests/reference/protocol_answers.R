# Writes protocol_answers.json: R's answers for beta spending, planning, interim figures and adjusted analyses.
#   Rscript tests/reference/protocol_answers.R > tests/reference/protocol_answers.json
# On Debian: apt-get install r-cran-rpact r-cran-survival r-cran-mass r-cran-jsonlite
suppressMessages({library(rpact); library(survival); library(MASS); library(jsonlite)})
invisible(setLogLevel("ERROR"))
set.seed(1407)

spending <- list(
  OF = list(family = "spend-obrien-fleming"), P = list(family = "spend-pocock"),
  KD = list(family = "spend-power", parameter = 2), HSD = list(family = "spend-hwang-shih-decani", parameter = -3)
)
beta_spending <- function(alpha_type, beta_type, binding, rates, sided = 1, beta = 0.15) {
  shape <- function(type) if (is.null(spending[[type]]$parameter)) NA_real_ else spending[[type]]$parameter
  design <- suppressWarnings(getDesignGroupSequential(
    informationRates = rates, sided = sided, alpha = 0.025 * sided, beta = beta, bindingFutility = binding,
    typeOfDesign = paste0("as", alpha_type), gammaA = shape(alpha_type),
    typeBetaSpending = paste0("bs", beta_type), gammaB = shape(beta_type), tolerance = 1e-9
  ))
  list(
    fractions = rates, sides = sided, boundary = spending[[alpha_type]],
    futility = c(spending[[beta_type]], list(beta = beta, binding = binding)),
    upper = design$criticalValues, bounds = I(design$futilityBounds),
    inflation = getDesignCharacteristics(design)$inflationFactor
  )
}
betas <- list()
for (binding in c(FALSE, TRUE)) {
  betas <- c(betas, list(
    beta_spending("OF", "OF", binding, c(0.3, 0.6, 0.8, 1)), beta_spending("P", "HSD", binding, c(0.5, 1)),
    beta_spending("KD", "P", binding, c(0.25, 0.7, 1)), beta_spending("HSD", "KD", binding, (1:5) / 5),
    beta_spending("OF", "P", binding, c(0.3, 0.6, 0.8, 1), sided = 2, beta = 0.2)
  ))
}

design <- getDesignGroupSequential(informationRates = c(0.5, 1), typeOfDesign = "asOF", beta = 0.1)
size <- function(plan) list(max_n = plan$maxNumberOfSubjects, alternative = plan$expectedNumberOfSubjectsH1)
sizes <- list(
  students_t = size(getSampleSizeMeans(design, alternative = 4, stDev = 5)),
  two_to_one = size(getSampleSizeMeans(
    design, normalApproximation = TRUE, alternative = 1, stDev = 5, allocationRatioPlanned = 2
  )),
  one_mean = size(getSampleSizeMeans(design, normalApproximation = TRUE, groups = 1, alternative = 1, stDev = 3)),
  risk_margin = size(getSampleSizeRates(design, thetaH0 = -0.1, pi1 = 0.7, pi2 = 0.7)),
  risk_ratio = size(getSampleSizeRates(design, riskRatio = TRUE, thetaH0 = 0.8, pi1 = 0.44, pi2 = 0.4)),
  one_rate = size(getSampleSizeRates(design, groups = 1, thetaH0 = 0.2, pi1 = 0.27)),
  events = list(max_n = getSampleSizeSurvival(design, hazardRatio = 1.5, allocationRatioPlanned = 2)$maxNumberOfEvents)
)

interim <- lapply(c(FALSE, TRUE), function(binding) {
  design <- getDesignGroupSequential(
    informationRates = (1:3) / 3, typeOfDesign = "asOF", futilityBounds = c(0, 1), bindingFutility = binding
  )
  stage <- getStageResults(design, getDataset(overallEvents = 100, overallLogRanks = 1.2))
  power <- function(ratio) getConditionalPower(stage, nPlanned = c(100, 100), thetaH1 = ratio)$conditionalPower[3]
  list(
    binding = binding, error = getConditionalRejectionProbabilities(stage)[1],
    observed = power(exp(1.2 / 5)), planned = power(1.4)
  )
})

n <- 120
d <- data.frame(
  arm = sample(c("control", "treatment"), n, TRUE), site = sample(c("north", "south", "west"), n, TRUE),
  sex = sample(c("f", "m"), n, TRUE), age = round(rnorm(n, 60, 10)), exposure = round(runif(n, 0.3, 2), 2)
)
risk <- 0.5 * (d$arm == "treatment") + 0.7 * (d$site == "west") + 0.03 * (d$age - 60)
d$binary <- rbinom(n, 1, plogis(risk - 0.5))
d$continuous <- round(10 + risk + rnorm(n), 2)
d$poisson <- rpois(n, d$exposure * exp(risk))
d$clumped <- rnbinom(n, mu = 2 * d$exposure * exp(risk), size = 1.5)
d$time <- ceiling(rexp(n, exp(risk) / 12))
d$event <- rbinom(n, 1, 0.8)
wald <- function(fit) {
  estimate <- unname(coef(fit)["armtreatment"])
  list(naive = exp(estimate), z = estimate / sqrt(vcov(fit)["armtreatment", "armtreatment"]))
}
least_squares <- function(fit) {
  row <- unname(summary(fit)$coefficients["armtreatment", ])
  list(naive = row[1], p_value = row[4])
}
tight <- glm.control(epsilon = 1e-12, maxit = 100)
cmh <- mantelhaen.test(table(d$arm, d$binary, paste(d$site, d$sex)), correct = FALSE)
score <- anova(glm(poisson ~ site + arm + offset(log(exposure)), poisson, d, control = tight), test = "Rao")
crude <- anova(glm(poisson ~ arm + offset(log(exposure)), poisson, d, control = tight), test = "Rao")
models <- list(
  cmh = list(naive = unname(cmh$estimate), p_value = cmh$p.value),
  stratified_means = least_squares(lm(continuous ~ arm + site, d)),
  categories = least_squares(lm(continuous ~ arm + age + sex + site, d)),
  logistic = wald(glm(binary ~ arm + age + sex + site, binomial, d, control = tight)),
  poisson = wald(glm(poisson ~ arm + age + site + offset(log(exposure)), poisson, d, control = tight)),
  exposure = list(p_value = crude[2, "Pr(>Chi)"]),
  stratified_exposure = list(p_value = score[3, "Pr(>Chi)"]),
  negative_binomial = wald(glm.nb(clumped ~ arm + age + site + offset(log(exposure)), d, control = tight)),
  breslow = wald(coxph(Surv(time, event) ~ arm + age + sex + strata(site), d, ties = "breslow")),
  efron = wald(coxph(Surv(time, event) ~ arm + age + site, d, ties = "efron"))
)
cat(toJSON(
  list(betas = betas, sizes = sizes, interim = interim, data = as.list(d), models = models),
  auto_unbox = TRUE, digits = 10
), "\n")
