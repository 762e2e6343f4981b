# time_path.py for glmnet: Rscript time_path.R DATA ROWS [PENALTY ...]
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
columns <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), as.integer(args[2]))
x <- columns[, -(1:2)]
y <- survival::Surv(columns[, 1], columns[, 2])
grid <- if (length(args) > 2) as.numeric(args[-(1:2)])
times <- c()
while (sum(times) < 0.5) {
  begin <- Sys.time()
  suppressWarnings(glmnet(x, y, family = "cox", standardize = FALSE, lambda = grid))
  times <- c(times, as.numeric(Sys.time() - begin, units = "secs"))
}
cat(median(times), format(packageVersion("glmnet")), "\n")
