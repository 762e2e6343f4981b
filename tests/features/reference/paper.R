# Writes paper.json: pooled tests, balance, subgroups and a dose-response curve, on the
# data of risks.json. Run it in this folder.
suppressMessages({library(survival); library(splines); library(mice)})
d <- as.data.frame(jsonlite::fromJSON("risks.json")$data)
n <- nrow(d)

# Stand-ins for imputed data sets: every fifth g is taken from another row.
imputed <- lapply(1:6, function(k) {
  rows <- seq(1, n, 5)
  d$g[rows] <- d$g[(rows + k - 1) %% n + 1]
  d
})
d1 <- function(formula, tested) {
  fits <- lapply(imputed, function(one) coxph(formula, one, robust = TRUE))
  used <- grep(tested, names(coef(fits[[1]])), value = TRUE)
  Qhat <- sapply(fits, coef)
  Uhat <- simplify2array(lapply(fits, vcov))
  test <- mitml::testConstraints(
    qhat = Qhat, uhat = Uhat, constraints = sprintf("`%s`", used), method = "D1",
    df.com = sum(d$dead) - nrow(Qhat))$test
  as.list(setNames(test[1, 1:4], c("F", "df", "df_denom", "p")))
}

zph <- sapply(imputed, function(one) {
  cox.zph(coxph(Surv(time, dead) ~ g + x + z, one))$table[, "chisq"]
})
d2 <- function(chisq, k) {
  pooled <- mitml:::.D2(chisq, k)
  list(F = pooled$F, df = k, df_denom = pooled$v, p = pf(pooled$F, k, pooled$v, lower.tail = FALSE))
}

chance <- fitted(glm(a ~ x + z, binomial, d))
difference <- function(v, w) {
  gap <- diff(sapply(0:1, \(k) weighted.mean(v[d$a == k], w[d$a == k])))
  unname(gap / sqrt(mean(tapply(v, d$a, var))))
}
columns <- d[c("x", "z", "s")]

by_g <- coxph(Surv(time, dead) ~ g + a:g + x, d, robust = TRUE)
crossed <- coxph(Surv(time, dead) ~ a * g + x, d, robust = TRUE)
wald <- function(fit, used) {
  b <- coef(fit)[used]
  pchisq(drop(b %*% solve(vcov(fit)[used, used], b)), length(b), lower.tail = FALSE)
}
cubic <- coxph(Surv(time, dead) ~ x + I(x^2) + I(x^3) + z, d, robust = TRUE)
pairs <- coxph(Surv(time, dead) ~ a + x + strata(pair), cluster = pair,
               transform(d, pair = (1:n - 1) %/% 2))

jsonlite::write_json(list(
  joint = d1(Surv(time, dead) ~ g + x + z, "^g"),
  interaction = d1(Surv(time, dead) ~ a * g + x, "^a:"),
  trends = list(g = d2(zph["g", ], 2), GLOBAL = d2(zph["GLOBAL", ], 4)),
  before = sapply(columns, difference, rep(1, n)),
  after = sapply(columns, difference, ifelse(d$a == 1, 1 - chance, chance)),
  subgroups = list(log_hr = unname(coef(by_g)[4:6]),
                   se = unname(sqrt(diag(vcov(by_g)))[4:6]), p = wald(crossed, 5:6)),
  cubic = list(coef = unname(coef(cubic)[1:3]), p = wald(cubic, 2:3)),
  pairs = list(coef = unname(coef(pairs)), se = unname(sqrt(diag(vcov(pairs)))))
), "paper.json", auto_unbox = TRUE, digits = 12)
