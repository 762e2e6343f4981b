# Writes survey.json: a simulated stratified cluster survey and svycoxph's answers on it.
# Needs survey and jsonlite. Run from this folder: Rscript survey.R
library(survey)
library(jsonlite)
set.seed(1)

# Twelve strata s of 2 to 4 PSUs, which are numbered from 1 within each stratum.
drawn <- rep(2:4, 4)
units <- data.frame(s = rep(seq_along(drawn), drawn), psu = sequence(drawn))
unit <- rep(seq_len(nrow(units)), sample(5:9, nrow(units), TRUE))
unit <- sample(unit)
n <- length(unit)
d <- data.frame(id = seq_len(n), units[unit, ], row.names = NULL)
d$w <- round(exp(rnorm(12, 0, 0.3))[d$s] * runif(n, 0.5, 2), 2)
d$age <- round(rnorm(n) + rnorm(nrow(units), 0, 0.5)[unit], 2)
d$x <- rbinom(n, 1, plogis(0.5 * d$age))
d$arm <- sample(c("a", "b", "c"), n, TRUE)
d$sex <- rbinom(n, 1, 0.5)
d$code1 <- rbinom(n, 1, 0.08)
d$code2 <- rbinom(n, 1, 0.08)
d$code3 <- rbinom(n, 1, 0.08)
frailty <- rnorm(12, 0, 0.4)[d$s] + rnorm(nrow(units), 0, 0.4)[unit]
death <- rexp(n, 0.2 * exp(0.5 * d$x + 0.4 * d$age + frailty))
leaving <- runif(n, 2, 10)
d$time <- round(pmin(death, leaving), 4) + 0.0001
d$status <- as.integer(death < leaving)
d$year <- ceiling(d$time)
d$entry <- round(d$time * runif(n, 0, 0.6) * rbinom(n, 1, 0.6), 5)

# Each of these leaves stratum 1 one PSU of two, stratum 3 two of four, and 5 none.
absent <- with(d, (s == 1 & psu == 1) | (s == 3 & psu > 2) | s == 5)
d$domain <- !absent & runif(n) < 0.8
d$bmi <- ifelse(absent | runif(n) < 0.1, NA, round(rnorm(n), 2))
d$w_zero <- ifelse(absent | runif(n) < 0.1, 0, d$w)
d$w_large <- d$w * 1e4

# Follow-up in up to three rows. Some are exposed from the second row on.
split <- survSplit(Surv(time, status) ~ ., d, cut = c(1.5, 4), start = "start")
split$now <- as.integer(split$x == 1 | (split$start > 0 & split$id %% 3 == 0))

design_of <- function(data, ids, weights) svydesign(
  ids = reformulate(ids), strata = ~s, weights = data[[weights]], data = data,
  nest = TRUE)

answer <- function(formula = "Surv(time, status) ~ x + age + sex", ties = "efron",
                   weights = "w", cluster = TRUE, domain = FALSE, rows = "whole") {
  data <- if (rows == "split") split else d
  design <- design_of(data, if (cluster) "psu" else "id", weights)
  if (domain) design <- design[data$domain, ]
  # Left with zero weights, svycoxph 4.1-1 has another variance than with weights of
  # 1e-10. With those rows outside the domain, it has the same.
  if (any(weights(design) == 0)) design <- design[weights(design) > 0, ]
  fit <- eval(bquote(svycoxph(.(as.formula(formula)), design, method = .(ties))))
  list(formula = formula, ties = ties, weights = weights, cluster = cluster,
       domain = domain, rows = rows, params = unname(coef(fit)),
       cov = unname(vcov(fit)))
}

tied <- "Surv(year, status) ~ x + age + sex"
gaps <- "Surv(time, status) ~ x + age + bmi"
cut <- "Surv(start, time, status) ~ x + age + sex"
changing <- "Surv(start, time, status) ~ now + age + sex"
cases <- list(
  whole = answer(),
  domain = answer(domain = TRUE),
  missing = answer(gaps),
  no_cluster = answer(cluster = FALSE),
  no_cluster_domain = answer(cluster = FALSE, domain = TRUE),
  no_cluster_missing = answer(gaps, cluster = FALSE),
  efron = answer(tied),
  breslow = answer(tied, "breslow"),
  model_strata = answer("Surv(time, status) ~ x + age + strata(sex)"),
  same_strata = answer("Surv(time, status) ~ x + age + strata(s)"),
  entry = answer("Surv(entry, time, status) ~ x + age + sex"),
  split = answer(cut, rows = "split"),
  split_changing = answer(changing, rows = "split"),
  split_no_cluster = answer(changing, rows = "split", cluster = FALSE),
  split_no_cluster_domain = answer(changing, rows = "split", cluster = FALSE,
                                   domain = TRUE),
  factor = answer("Surv(time, status) ~ arm + age + sex"),
  zero_weights = answer(weights = "w_zero"),
  zero_weights_no_cluster = answer(weights = "w_zero", cluster = FALSE),
  large_weights = answer(weights = "w_large"),
  codes = answer("Surv(time, status) ~ code1 + code2 + code3")
)

# Standardized risks and restricted means at one time, had nobody and had all x = 1.
horizon <- 3
standardized <- function(data) {
  fit <- coxph(Surv(time, status) ~ x + age + sex, data, weights = w, ties = "breslow",
               model = TRUE, eps = 1e-12, toler.chol = 1e-13)
  each <- sapply(0:1, function(level) {
    curves <- survfit(fit, transform(data, x = level), se.fit = FALSE)
    within <- curves$time <= horizon
    alive <- c(1, curves$surv[within, ] %*% data$w / sum(data$w))
    c(1 - alive[length(alive)], sum(alive * diff(c(0, curves$time[within], horizon))))
  })
  c(t(each))
}

# Their central differences in the log of each PSU's weights: a row for each PSU.
linearized <- function(data, step = 1e-4) {
  slopes <- sapply(seq_len(nrow(units)), function(u) {
    own <- data$s == units$s[u] & data$psu == units$psu[u]
    moved <- function(by) standardized(transform(data, w = w * (1 + by * own)))
    (moved(step) - moved(-step)) / (2 * step)
  })
  list(estimates = standardized(data), slopes = t(slopes))
}

writeLines(toJSON(
  list(survey = as.character(packageVersion("survey")),
       survival = as.character(packageVersion("survival")),
       data = as.list(d),
       split = as.list(split[c("id", "start", "time", "status", "now")]),
       cases = cases,
       absolute = list(time = horizon, strata = units$s, whole = linearized(d),
                       domain = linearized(d[d$domain, ]))),
  digits = I(10), auto_unbox = TRUE, na = "null"), "survey.json")
