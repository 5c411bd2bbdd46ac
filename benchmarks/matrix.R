# vegan and eRm on the work that benchmarks/matrix.py times. Each line printed is a name and seconds.
# Usage: Rscript matrix.R FINCHES VERBAL SAMPLES STEPS
if (!requireNamespace("vegan", quietly = TRUE) || !requireNamespace("eRm", quietly = TRUE)) {
  quit(status = 3)
}
suppressMessages({
  library(vegan)
  library(eRm)
})
arguments <- commandArgs(trailingOnly = TRUE)
finches <- as.matrix(read.csv(arguments[1], row.names = 1))
survey <- read.csv(arguments[2], row.names = 1)
verbal <- as.matrix(survey[names(survey) != "gender"])

least <- function(repeats, action) min(replicate(repeats, system.time(action())[["elapsed"]]))
say <- function(name, seconds) cat(name, format(seconds, digits = 10), "\n")
trade <- function(x) {
  model <- nullmodel(x, "curveball")
  least(3, function() simulate(model, nsim = 1, thin = 2e6)) / 2e6
}

set.seed(1)
say("finches", trade(finches))
say("verbal", trade(verbal))
say("oecosimu", least(1, function() {
  oecosimu(
    finches, nestedchecker, "curveball",
    nsimul = as.integer(arguments[3]), thin = as.integer(arguments[4])
  )
}))
pooled <- RM(verbal)
say("LRtest", least(3, function() LRtest(pooled, splitcr = survey$gender)))
