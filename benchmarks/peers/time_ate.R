# Prints the seconds that ate() takes for standardized risks with standard errors.
# Rscript time_ate.R DATA.csv TIME ...
suppressMessages({library(survival); library(riskRegression)})
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[1])
d$A <- factor(d$A)
formula <- reformulate(setdiff(names(d), c("time", "status")), "Surv(time, status)")
fit <- eval(bquote(coxph(.(formula), d, x = TRUE, y = TRUE)))
cat(system.time(
  ate(fit, treatment = "A", data = d, times = as.numeric(arguments[-1]), verbose = FALSE)
)[["elapsed"]])
