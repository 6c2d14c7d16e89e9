# Prints rpact's seconds for the closed Dunnett test of stage-wise means. Usage: Rscript rpact_dunnett.R FILE
suppressMessages(library(rpact))
invisible(setLogLevel("DISABLED"))
arms <- split(read.csv(commandArgs(TRUE)[1]), ~arm)
# rpact takes the control last.
arms <- c(arms[-1], arms[1])
columns <- list()
for (place in seq_along(arms)) {
  columns[paste0(c("n", "means", "stDevs"), place)] <- arms[[place]][c("n", "mean", "sd")]
}
design <- getDesignInverseNormal(kMax = nrow(arms[[1]]), typeOfDesign = "asOF", alpha = 0.025)
data <- do.call(getDataset, columns)
cat(system.time(getAnalysisResults(design, data, intersectionTest = "Dunnett"))[["elapsed"]], "\n")
