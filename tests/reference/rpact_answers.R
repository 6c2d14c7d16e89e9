# Writes rpact_answers.json: rpact's and survival's answers for simulated trials, so that the tests need no R.
#   Rscript tests/reference/rpact_answers.R > tests/reference/rpact_answers.json
# On Debian: apt-get install r-cran-rpact r-cran-survival r-cran-jsonlite
suppressMessages({library(rpact); library(survival); library(jsonlite)})
invisible(setLogLevel("ERROR"))
set.seed(20240)

families <- list(
  list("pocock", list(typeOfDesign = "P"), NULL),
  list("obrien-fleming", list(typeOfDesign = "OF"), NULL),
  list("wang-tsiatis", list(typeOfDesign = "WT", deltaWT = 0.2), 0.2),
  list("haybittle-peto", list(typeOfDesign = "HP"), NULL),
  list("spend-obrien-fleming", list(typeOfDesign = "asOF"), NULL),
  list("spend-pocock", list(typeOfDesign = "asP"), NULL),
  list("spend-power", list(typeOfDesign = "asKD", gammaA = 2), 2),
  list("spend-hwang-shih-decani", list(typeOfDesign = "asHSD", gammaA = -2), -2),
  list("spend-custom", list(typeOfDesign = "asUser"), NULL)
)

# One trial: rpact analyses the first stages, up to the one at which its boundary is crossed.
trial <- function(family, sides, looks, endpoint, futility = "none", margin = NULL, upward = TRUE) {
  alpha <- 0.025 * sides
  per_arm <- 10 * sample(4:9, looks, replace = TRUE)
  rates <- cumsum(per_arm) / sum(per_arm)
  settings <- c(family[[2]], list(informationRates = rates, alpha = alpha, sided = sides))
  boundary <- list(family = family[[1]], alpha = alpha, sides = sides)
  boundary$parameter <- family[[3]]
  if (family[[1]] == "spend-custom") {
    settings$userAlphaSpending <- boundary$cumulative_alpha <- alpha * (seq_len(looks) / looks)
  }
  design <- list(type = "group-sequential", looks = I(2 * cumsum(per_arm)), boundary = boundary)
  if (futility != "none") {
    settings$futilityBounds <- seq(-1, -0.2, length.out = looks - 1)
    settings$bindingFutility <- futility == "binding"
    design$futility <- list(bounds = I(settings$futilityBounds), binding = settings$bindingFutility)
  }
  design$margin <- margin
  plan <- do.call(getDesignGroupSequential, settings)
  null <- if (!is.null(margin)) margin else if (endpoint == "survival") 1 else 0
  way <- if (upward) 1 else -1
  drift <- way * 2.3 / sqrt(sum(per_arm) / 2)
  m0 <- rnorm(looks, 0, per_arm^-0.5); m1 <- rnorm(looks, null + drift, per_arm^-0.5)
  s0 <- runif(looks, 0.9, 1.1); s1 <- runif(looks, 0.9, 1.1)
  e0 <- rbinom(looks, per_arm, 0.4); e1 <- rbinom(looks, per_arm, 0.4 + (if (endpoint == "binary") null else 0) + drift / 2)
  information <- cumsum(per_arm) / 2
  z <- cumsum(rnorm(looks, drift * per_arm / 2, sqrt(per_arm / 2))) / sqrt(information)
  analyse <- function(k) {
    i <- seq_len(k)
    data <- switch(endpoint,
      continuous = getDataset(n1 = per_arm[i], n2 = per_arm[i], means1 = m1[i], means2 = m0[i], stDevs1 = s1[i], stDevs2 = s0[i]),
      binary = getDataset(n1 = per_arm[i], n2 = per_arm[i], events1 = e1[i], events2 = e0[i]),
      survival = getDataset(overallEvents = 2 * cumsum(per_arm)[i], overallLogRanks = z[i] + log(null) * sqrt(information[i]), overallAllocationRatios = rep(1, k)))
    list(data = data, stages = getStageResults(plan, data, thetaH0 = null, directionUpper = upward))
  }
  for (stop in seq_len(looks)) {
    found <- analyse(stop)
    seen <- qnorm(1 - found$stages$overallPValues[stop])
    if ((if (sides == 2) abs(seen) else seen) >= plan$criticalValues[stop]) break
    if (futility == "binding" && stop < looks && seen <= plan$futilityBounds[stop]) return(NULL)
  }
  i <- seq_len(stop)
  final <- getFinalConfidenceInterval(plan, found$data, thetaH0 = null, directionUpper = upward)
  repeated <- getRepeatedConfidenceIntervals(plan, found$data, directionUpper = upward)
  rows <- switch(endpoint,
    continuous = data.frame(stage = i, arm = rep(c("a", "b"), each = stop), n = per_arm[i], mean = c(m0[i], m1[i]), sd = c(s0[i], s1[i])),
    binary = data.frame(stage = i, arm = rep(c("a", "b"), each = stop), n = per_arm[i], events = c(e0[i], e1[i])),
    survival = data.frame(stage = i, z = z[i], events = 2 * cumsum(per_arm)[i]))
  list(
    design = list(design = design, outcome = list(type = endpoint), data = list(arms = c("a", "b")),
                  test = list(alternative = if (sides == 2) "two-sided" else if (upward) "greater" else "less")),
    data = rows, stage = stop, bounds = plan$criticalValues, z = way * seen,
    p_value = getFinalPValue(found$stages)$pFinal, estimate = final$medianUnbiased, interval = final$finalConfidenceInterval,
    repeated_p = getRepeatedPValues(found$stages)[stop], repeated_interval = repeated[, stop])
}

trials <- list()
add <- function(...) { repeat { made <- suppressWarnings(trial(...)); if (!is.null(made)) break }; trials[[length(trials) + 1]] <<- made }
for (family in families) {
  add(family, 2, 3, "survival")
  add(family, 1, 5, "survival", upward = FALSE)
  add(family, 1, 3, "survival", futility = "binding")
  add(family, 1, 4, "continuous", futility = "nonbinding")
  add(family, 2, 2, "continuous")
  add(family, 1, 3, "binary")
}
add(families[[5]], 1, 3, "survival", margin = 1.3, upward = FALSE)
add(families[[5]], 1, 3, "continuous", margin = -0.2)
add(families[[5]], 1, 3, "binary", margin = -0.1)
add(families[[6]], 1, 10, "survival")

# Log-rank statistics with ties, strata and a calendar cutoff.
units <- data.frame(arm = rep(0:1, 60), entry = sample(0:200, 120, TRUE), stratum = sample(1:3, 120, TRUE))
units$time <- 5 * ceiling(rexp(120, 0.02 * units$stratum * ifelse(units$arm == 1, 0.7, 1)))
units$event <- rbinom(120, 1, 0.85)
seen <- subset(units, entry <= 180)
seen$event <- seen$event * (seen$entry + seen$time <= 180)
seen$time <- pmin(seen$time, 180 - seen$entry)
score <- function(test) c(sum((matrix(test$obs, 2) - matrix(test$exp, 2))[2, ]), test$var[2, 2])
log_rank <- list(units = units, cutoff = 180,
  plain = score(survdiff(Surv(time, event) ~ arm, seen)),
  stratified = score(survdiff(Surv(time, event) ~ arm + strata(stratum), seen)),
  cox = unname(coef(coxph(Surv(time, event) ~ arm + strata(stratum), seen, ties = "breslow"))))

versions <- list(rpact = as.character(packageVersion("rpact")), survival = as.character(packageVersion("survival")))
cat(gsub('{"design":{"design"', '\n{"design":{"design"', fixed = TRUE,
         toJSON(list(versions = versions, log_rank = log_rank, trials = trials), auto_unbox = TRUE, digits = 12, dataframe = "columns", na = "null")), "\n", sep = "")
