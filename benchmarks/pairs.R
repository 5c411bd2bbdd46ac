# vegan's test of every pair of species, for benchmarks/pairs.py. It prints the seconds taken, and
# then each pair's mean co-occurrence. Usage: Rscript pairs.R MATRIX SAMPLES STEPS
if (!requireNamespace("vegan", quietly = TRUE)) quit(status = 3)
suppressMessages(library(vegan))
arguments <- commandArgs(trailingOnly = TRUE)
species <- as.matrix(read.table(arguments[1]))
below <- lower.tri(diag(nrow(species)))

set.seed(1)
elapsed <- system.time(
  test <- oecosimu(
    species, function(x) tcrossprod(x)[below], "curveball",
    nsimul = as.integer(arguments[2]), thin = as.integer(arguments[3])
  )
)[["elapsed"]]
cat(elapsed, test$oecosimu$means, sep = "\n")
