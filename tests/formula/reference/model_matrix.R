# Writes model_matrix.json: a small data set and R's columns for it.
# Run from this directory: Rscript model_matrix.R
library(splines)
library(survival)
icuSetCollate(locale = "en_US")

set.seed(1)
n <- 40
data <- data.frame(
  time = round(rexp(n) * 100) + 1,
  status = rbinom(n, 1, 0.7),
  x = round(rnorm(n, 50, 10), 1),
  z = round(runif(n, 1, 5), 2),
  meal.cal = round(runif(n, 200, 2000)),
  count = rpois(n, 0.9),
  year = sample(1978:1993, n, replace = TRUE),
  f = rep(c("b", "A", "C", "b", "A"), length.out = n),
  g = rep(c("<=20", "20-50", ">50"), length.out = n),
  flag = rep(c(TRUE, FALSE, FALSE, TRUE), length.out = n)
)
data$x[c(3, 17)] <- NA
data$z[c(5, 30)] <- NA
new <- data[c(1, 2, 6), ]
new$x <- c(5, 50, 95)
new$z <- c(0.5, 3, 9)
new$year <- c(1970, 1985, 2000)

formulas <- c(
  "z + ns(x, 3)", "z + splines::ns(x, df = 4)", "ns(x, 1)",
  "ns(x, knots = c(45, 55), Boundary.knots = c(40, 60))",
  "ns(x, df = 3, Boundary.knots = c(40, 60))", "ns(x, 4, intercept = TRUE)",
  "z + bs(x, 5)", "bs(x)", "bs(x, degree = 1, knots = 50)", "bs(x, df = 4, degree = 2)",
  "x + poly(year, 3)", "poly(z, 2, raw = TRUE)", "z + scale(x)",
  "scale(x, center = FALSE)", "scale(x, 50, 10)", "log(meal.cal) + sqrt(z) + log(z, 2)",
  "I(x^2) + I(-z^2) + I(2^-z) + I(year %% 4) + I(year %/% 4 * 2)",
  "I(x > 50 & z < 3 | flag) + I(!x > 55) + (count >= 2)",
  "I(f %in% c('A', 'C')) + I(g != '>50') + I(year %in% 1980:1985)",
  "ifelse(flag, x, 0) + pmin(z, 3) + pmax(z, count) + is.na(x)",
  "f + g", "f * g", "f * x", "x:f", "f / x", "x + x:f", "x:flag", "flag * z",
  "(x + z + f)^2", "(x + z + year)^3 - x:z", "f * ns(x, 2)", "x:z + year",
  "factor(pmin(count, 2)) + as.factor(flag)", "relevel(factor(f), ref = 'C')",
  "relevel(factor(f), 2)", "factor(f, levels = c('C', 'b', 'A'))",
  "factor(flag, labels = c('no', 'yes'))", "as.numeric(factor(g)) + as.numeric(flag)",
  "C(factor(f), contr.sum)", "C(factor(f), contr.helmert)", "C(factor(g), contr.poly)",
  "C(factor(f), contr.SAS)", "cut(x, c(0, 45, 55, Inf))", "cut(meal.cal, 3)",
  "cut(year, c(1960, 1985, 2000), right = FALSE, include.lowest = TRUE)"
)
# R recomputes these on new rows, so only the fitted rows are compared.
refitted <- "factor|cut\\(meal|scale\\(x, 50"

columns <- function(matrix) unname(matrix[, -1, drop = FALSE])
cases <- lapply(formulas, function(text) {
  frame <- model.frame(as.formula(paste("~", text)), data)
  case <- list(
    formula = text,
    rows = as.integer(rownames(frame)) - 1,
    matrix = columns(model.matrix(terms(frame), frame))
  )
  if (!grepl(refitted, text)) {
    levels <- .getXlevels(terms(frame), frame)
    later <- suppressWarnings(model.frame(terms(frame), new, xlev = levels))
    case$new <- columns(model.matrix(terms(frame), later))
  }
  case
})

frame <- model.frame(~ ns(x, 3) + scale(z), data, subset = year > 1983)
times <- c(0.1 + 0.2, 0.3, 1, 1 + 1e-9, 1 + 1e-6, 2, 7.5)
words <- c("b", "B", "a", "Zebra", "\u00e9t\u00e9", "fig", "10", "9", "<5", ">5", "_x", "a b")
jsonlite::write_json(
  list(
    data = data, new = new, cases = cases,
    subset = columns(model.matrix(terms(frame), frame)),
    times = times, tied = aeqSurv(Surv(times))[, 1], sorted = sort(words)
  ),
  "model_matrix.json",
  digits = I(17), auto_unbox = TRUE, dataframe = "columns", na = "null"
)
