# Writes curvature.json: simulated data, and the score tests of the dose's ranks.
# Needs jsonlite. Run from this folder: Rscript curvature.R
library(survival)
library(jsonlite)
set.seed(1)

n <- 200
d <- data.frame(x = round(rnorm(n), 2), dose = round(rlnorm(n), 1) + 0.1)
d$w <- sample(1:4, n, TRUE)
d$site <- sample(50, n, TRUE)
d$s <- sample(2, n, TRUE)
d$time <- ceiling(20 * rexp(n, exp(0.6 * log(d$dose) + 0.4 * d$x)))
d$dead <- rbinom(n, 1, 0.8)
d$rank <- rank(d$dose) / n - 0.5

# The larger model is evaluated at the smaller one's estimates.
line <- coxph(Surv(time, dead) ~ dose + x + strata(s), d, weights = w)
bent <- coxph(Surv(time, dead) ~ dose + x + rank + strata(s), d,
  weights = w, init = c(coef(line), 0), iter.max = 0, robust = FALSE
)
efficient <- d$w * residuals(bent, "score") %*% vcov(bent)[, 3]
chisq <- function(unit) sum(efficient)^2 / sum(rowsum(efficient, unit)^2)
answers <- list(data = d, rows = chisq(seq_len(n)), sites = chisq(d$site))

line <- coxph(Surv(time, dead) ~ dose + x + strata(s), d)
answers$unweighted <- coxph(Surv(time, dead) ~ dose + x + rank + strata(s), d,
  init = c(coef(line), 0), iter.max = 0
)$score
write_json(answers, "curvature.json", dataframe = "columns", auto_unbox = TRUE, digits = NA)
