# Writes risks.json: riskRegression::ate on simulated data. Run it in this folder.
suppressMessages({library(survival); library(riskRegression); library(prodlim)})
set.seed(1)
n <- 500
d <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.4), s = rbinom(n, 1, 0.5))
d$a <- rbinom(n, 1, plogis(0.6 * d$x - 0.5 * d$z))
d$g <- cut(d$x / 2 + rnorm(n), c(-Inf, -0.4, 0.5, Inf), c("p", "q", "r"))
first <- rexp(n, 0.10 * exp(0.5 * d$a + 0.5 * d$x + 0.4 * d$s))
second <- rexp(n, 0.06 * exp(-0.3 * d$a + 0.7 * d$z))
leaving <- rexp(n, 0.06 * exp(0.4 * d$x + 0.3 * d$a))
d$time <- round(pmin(first, second, leaving), 6)
d$cause <- max.col(-cbind(leaving, first, second)) - 1
d$dead <- as.numeric(d$cause > 0)
d$month <- ceiling(d$time * 2) / 2
times <- c(2, 5, 9)
fitted <- transform(d, a = factor(a))

answer <- function(event, treatment, ...) {
  result <- ate(event, treatment = treatment, data = fitted, times = times,
                verbose = FALSE, ...)
  tables <- list(risks = result$meanRisk, differences = result$diffRisk,
                 ratios = result$ratioRisk)
  lapply(tables, function(table) {
    table <- as.data.frame(table)
    if ("A" %in% names(table)) table <- table[table$A == table$A[1], ]
    table[order(table$time), c("estimate", "se")]
  })
}
cox <- function(formula) {
  eval(bquote(coxph(.(formula), fitted, x = TRUE, y = TRUE)))
}
both <- CSC(Hist(time, cause) ~ a + x + z, fitted)
propensity <- glm(a ~ x + z, binomial, fitted)
answers <- list(
  plain = answer(cox(Surv(time, dead) ~ a + x + z), "a"),
  modified = answer(cox(Surv(time, dead) ~ a * x + z + strata(s)), "a"),
  tied = answer(cox(Surv(month, dead) ~ a + x + z), "a"),
  factor = answer(cox(Surv(time, dead) ~ g + x + z), "g"),
  competing = answer(both, "a", cause = 1),
  other_cause = answer(both, "a", cause = 2),
  aipw = answer(cox(Surv(time, dead) ~ a + x + z), propensity, estimator = "AIPTW",
                censor = cox(Surv(time, dead == 0) ~ a + x + z)),
  aipw_competing = answer(both, propensity, estimator = "AIPTW", cause = 1,
                          censor = cox(Surv(time, cause == 0) ~ a + x + z))
)

model <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
pieces <- survSplit(Surv(month, dead) ~ ., cbind(d, id = 1:n), cut = c(2, 6), episode = "k")
observed <- summary(survfit(Surv(month, factor(cause)) ~ a, d), times)
jsonlite::write_json(list(
  data = d, times = times, ate = answers,
  other_cause = model(coxph(Surv(time, cause == 2) ~ a + x + z, d, robust = TRUE)),
  periods = model(coxph(Surv(tstart, month, dead) ~ I(a * (k == 1)) + I(a * (k == 2)) +
                          I(a * (k == 3)) + x + z, pieces, cluster = id)),
  observed = list(risk = observed$pstate[, 2], at_risk = observed$n.risk[, 1])
), "risks.json", dataframe = "columns", digits = 12)
