# Prints rpact's seconds a trial for the final p-value, estimate and interval. Usage: Rscript rpact_speed.R FILE COUNT
suppressMessages(library(rpact))
invisible(setLogLevel("DISABLED"))
given <- commandArgs(TRUE)
trials <- split(read.csv(given[1]), ~trial)[seq_len(as.integer(given[2]))]
design <- getDesignGroupSequential(kMax = 5, typeOfDesign = "asOF", alpha = 0.05, sided = 2)
prepared <- lapply(trials, function(trial) {
  data <- getDataset(overallEvents = trial$events, overallLogRanks = trial$z, overallAllocationRatios = rep(1, nrow(trial)))
  list(data = data, stages = getStageResults(design, data))
})
seconds <- system.time(for (trial in prepared) {
  getFinalPValue(trial$stages)
  getFinalConfidenceInterval(design, trial$data)
})[["elapsed"]]
cat(seconds / length(prepared), "\n")
