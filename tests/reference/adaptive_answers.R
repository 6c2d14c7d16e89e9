# Writes adaptive_answers.json: rpact's answers for combination tests and closed tests of simulated trials.
#   Rscript tests/reference/adaptive_answers.R > tests/reference/adaptive_answers.json
# On Debian: apt-get install r-cran-rpact r-cran-jsonlite. It takes a few minutes.
suppressMessages({library(rpact); library(jsonlite)})
invisible(setLogLevel("DISABLED"))
set.seed(1502)

families <- c(OF = "obrien-fleming", P = "pocock", asOF = "spend-obrien-fleming", asP = "spend-pocock")
designs <- function(type, rates, futility = NULL, binding = FALSE, sided = 1) {
  alpha <- 0.025 * sided
  keys <- list(boundary = list(alpha = alpha, sides = sided))
  if (!is.null(futility)) keys$futility <- list(bounds = I(futility), binding = binding)
  if (type == "fisher") {
    settings <- list(informationRates = rates, alpha = alpha)
    if (!is.null(futility)) settings <- c(settings, list(alpha0Vec = 1 - pnorm(futility), bindingFutility = binding))
    return(list(rpact = do.call(getDesignFisher, settings), keys = c(keys, combination = "fisher")))
  }
  settings <- list(informationRates = rates, alpha = alpha, sided = sided, typeOfDesign = type)
  if (!is.null(futility)) settings <- c(settings, list(futilityBounds = futility, bindingFutility = binding))
  keys$boundary$family <- families[[type]]
  list(rpact = do.call(getDesignInverseNormal, settings), keys = c(keys, combination = "inverse-normal"))
}

# The stages' z lie near `z`, so that no look but the last one given is crossed.
two_arms <- function(endpoint, design, z, upward = TRUE) {
  stages <- length(z)
  sign <- if (upward) 1 else -1
  n <- matrix(sample(30:120, 2 * stages), 2)
  se <- sqrt(colSums(1 / n))
  if (endpoint == "survival") {
    events <- cumsum(n[1, ])
    cumulative <- round(sign * cumsum(z * sqrt(n[1, ])) / sqrt(events), 3)
    data <- getDataset(overallEvents = events, overallLogRanks = cumulative)
    rows <- list(stage = seq_len(stages), z = cumulative, events = events)
  } else if (endpoint == "binary") {
    events <- round(n * rbind(0.4, 0.4 + sign * z * se / 2))
    data <- getDataset(n1 = n[2, ], n2 = n[1, ], events1 = events[2, ], events2 = events[1, ])
    rows <- list(n = c(n), events = c(events))
  } else {
    sd <- matrix(round(runif(2 * stages, 1.8, 2.2), 2), 2)
    mean <- round(rbind(5, 5 + sign * z * se * 2), 2)
    data <- getDataset(n1 = n[2, ], n2 = n[1, ], means1 = mean[2, ], means2 = mean[1, ], stDevs1 = sd[2, ], stDevs2 = sd[1, ])
    rows <- list(n = c(n), mean = c(mean), sd = c(sd))
  }
  if (endpoint != "survival") rows <- c(list(stage = rep(seq_len(stages), each = 2), arm = rep(c("control", "treatment"), stages)), rows)
  rates <- design$rpact$informationRates
  settings <- list(design$rpact, data, directionUpper = upward)
  if (stages < length(rates)) settings$nPlanned <- round(200 * diff(c(0, rates))[-seq_len(stages)])
  found <- suppressWarnings(do.call(getAnalysisResults, settings))
  bounds <- design$rpact$criticalValues
  if (design$keys$combination == "fisher") bounds <- qnorm(1 - design$rpact$stageLevels)
  list(
    endpoint = endpoint, design = c(design$keys, list(looks = I(round(200 * rates)))), rows = lapply(rows, I),
    alternative = if (design$rpact$sided == 2) "two-sided" else if (upward) "greater" else "less",
    bounds = I(bounds), p_value = found$finalPValues[stages], estimate = found$medianUnbiasedEstimates[stages],
    ends = c(found$finalConfidenceIntervalLowerBounds[stages], found$finalConfidenceIntervalUpperBounds[stages]),
    repeated_p = I(found$repeatedPValues[seq_len(stages)]),
    repeated_ends = c(found$repeatedConfidenceIntervalLowerBounds[stages], found$repeatedConfidenceIntervalUpperBounds[stages]),
    conditional_error = found$conditionalRejectionProbabilities[stages],
    conditional_power = found$conditionalPower[length(rates)]
  )
}
thirds <- c(0.3, 0.65, 1)
combined <- list(
  two_arms("survival", designs("asOF", thirds), c(1.2, 1.0, 1.7), FALSE),
  two_arms("survival", designs("P", c(0.5, 1), sided = 2), c(1.4, 2.0)),
  two_arms("survival", designs("OF", c(0.4, 1), 0.2, TRUE), c(0.9, 2.1)),
  two_arms("survival", designs("asP", thirds, c(0, 0.5), TRUE), c(1.5, 1.0, 1.9), FALSE),
  two_arms("survival", designs("asOF", thirds, c(0, 0.8)), 1.3),
  two_arms("continuous", designs("asOF", c(0.5, 1)), c(1.1, 2.2), FALSE),
  two_arms("continuous", designs("P", thirds, c(-0.5, 0)), c(1.0, 0.8, 0.5)),
  two_arms("binary", designs("OF", thirds), c(1.6, 2.4)),
  two_arms("survival", designs("fisher", c(0.4, 1)), c(1.5, 1.8), FALSE),
  two_arms("survival", designs("fisher", c(0.5, 1), 0, TRUE), 1.4),
  two_arms("continuous", designs("fisher", thirds), c(1.2, 1.0, 1.9)),
  two_arms("continuous", designs("fisher", thirds, c(0, 0), TRUE), c(1.3, 0.9, 1.6)),
  two_arms("binary", designs("fisher", c(0.25, 0.5, 0.75, 1)), c(1.5, 1.2))
)

# `z` is arms by stages, and NA once an arm has left.
many_arms <- function(endpoint, design, test, z, upward = TRUE, ratio = 1) {
  arms <- nrow(z)
  sign <- if (upward) 1 else -1
  z <- rbind(z, 0)
  n <- matrix(sample(40:60, length(z), TRUE), nrow(z)) * c(rep(1, arms), ratio) + 0 * z
  se <- sqrt(1 / n + rep(1 / n[arms + 1, ], each = arms + 1))
  figures <- if (endpoint == "binary") {
    list(n = n, events = round(n * (0.4 + sign * z * se / 2)))
  } else {
    list(n = n, means = round(5 + sign * z * se * 2, 2), stDevs = round(runif(length(z), 1.95, 2.05), 2) + 0 * z)
  }
  columns <- list()
  for (name in names(figures)) for (arm in seq_len(arms + 1)) columns[[paste0(name, arm)]] <- figures[[name]][arm, ]
  found <- suppressWarnings(getAnalysisResults(
    design$rpact, do.call(getDataset, columns), intersectionTest = test, directionUpper = upward
  ))
  kept <- c(!is.na(z))
  rows <- c(list(stage = c(col(z)), arm = c(letters[seq_len(arms)], "control")[row(z)]), lapply(figures, c))
  names(rows) <- sub("stDevs", "sd", sub("means", "mean", names(rows)))
  last <- cbind(seq_len(arms), rowSums(!is.na(z))[seq_len(arms)])
  keys <- list(looks = I(round(150 * design$rpact$informationRates)), intersection = tolower(test), control_ratio = ratio)
  list(
    endpoint = endpoint, design = c(design$keys, keys), rows = lapply(rows, function(each) each[kept]),
    alternative = if (upward) "greater" else "less", repeated_p = found$repeatedPValues[last],
    rejected = found$.closedTestResults$rejected[, ncol(z)],
    lower = found$repeatedConfidenceIntervalLowerBounds[last], upper = found$repeatedConfidenceIntervalUpperBounds[last]
  )
}
dropping <- rbind(c(0.8, NA, NA), c(1.9, 1.7, 1.4), c(1.3, 0.4, NA), c(2.2, 1.1, 2.0))
closed <- list(
  many_arms("continuous", designs("asOF", (1:3) / 3), "Dunnett", dropping),
  many_arms("continuous", designs("P", c(0.4, 1)), "Dunnett", dropping[-1, 1:2], FALSE, 2),
  many_arms("continuous", designs("OF", (1:3) / 3), "Simes", dropping),
  many_arms("binary", designs("asP", (1:3) / 3), "Dunnett", dropping, FALSE),
  many_arms("binary", designs("asOF", c(0.5, 1)), "Bonferroni", dropping[-3, 1:2]),
  many_arms("continuous", designs("fisher", c(0.5, 1)), "Dunnett", dropping[, 1:2])
)
cat(toJSON(list(combined = combined, closed = closed), auto_unbox = TRUE, digits = 10, na = "null"), "\n")
