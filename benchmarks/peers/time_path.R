# time_path.py for glmnet: Rscript time_path.R DATA PENALTY ...
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
input <- file(args[1], "rb")
read <- function(count) readBin(input, "double", count)
sizes <- read(3)
time <- read(sizes[1])
y <- survival::Surv(time, read(sizes[1]))
is_sparse <- sizes[3] > 0
if (is_sparse) {
  cells <- matrix(read(3 * sizes[3]), ncol = 3)
  x <- sparseMatrix(cells[, 1] + 1, cells[, 2] + 1, x = cells[, 3], dims = sizes[1:2])
} else {
  x <- matrix(read(sizes[1] * sizes[2]), sizes[1])
}
close(input)

seconds <- function(grid) {
  times <- c()
  while (sum(times) < 0.25) {
    begin <- Sys.time()
    suppressWarnings(glmnet(
      x, y, family = "cox", standardize = is_sparse, lambda = grid, cox.ties = "breslow"
    ))
    times <- c(times, as.numeric(Sys.time() - begin, units = "secs"))
  }
  median(times)
}
invisible(seconds(as.numeric(args[2])))  # R loads and compiles code on first use
cat(format(packageVersion("glmnet")), seconds(as.numeric(args[-1])), "\n")
flush(stdout())
cat(seconds(NULL), "\n")
