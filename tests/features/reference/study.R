# Writes study.json: rates, follow-up and correlations, on the data of risks.json. Run it
# in this folder.
suppressMessages({library(survival); library(survey)})
d <- as.data.frame(jsonlite::fromJSON("risks.json")$data)
n <- nrow(d)
d$weight <- 1 + (1:n) %% 4
d$unit <- (1:n) %% 12

# Everyone is followed about equally long, so the Poisson variance is the larger.
poisson <- sapply(0:1, function(k) {
  own <- d[d$a == k, ]
  poisson.test(sum(own$dead), sum(100 + own$time / max(d$time)))$conf.int
})
design <- svydesign(~unit, weights = ~weight, data = d)
ratio <- svyratio(~dead, ~time, subset(design, a == 1))
reverse <- function(time) quantile(survfit(Surv(time, d$dead == 0) ~ 1))$quantile
weighted <- function(u, v) cov.wt(cbind(u, v), d$weight, cor = TRUE)$cor[1, 2]
residual <- resid(lm(x ~ z + factor(s), d, weights = weight))
columns <- d[c("z", "a")]

jsonlite::write_json(list(
  poisson = t(poisson),
  survey = list(rate = unname(coef(ratio)), se = unname(SE(ratio))),
  follow_up = list(time = unname(reverse(d$time)), month = unname(reverse(d$month))),
  before = sapply(columns, weighted, d$x),
  after = sapply(columns, weighted, residual)
), "study.json", auto_unbox = TRUE, digits = 12, na = "null")
