# Writes answers.json: survival's and mice's answers on every fifth Rotterdam patient.
# Run from this folder: Rscript make.R
library(survival)
library(splines)
library(mice)
library(jsonlite)

# conftest.py derives the same columns. Weights, centres and the offset are made up.
d <- read.csv("../../../selcox/datasets/rotterdam.csv")[seq(1, 2982, 5), ]
i <- seq_len(nrow(d))
d <- transform(d, time = ceiling(rtime / 30), status = recur, id = i,
               size = factor(size, c("<=20", "20-50", ">50")),
               w = 0.5 + (i * 7) %% 5 / 2, centre = i %% 40, o = (i %% 7 - 3) / 10)
# Follow-up split at 24 months; the exposure "late" starts then.
long <- survSplit(Surv(time, status) ~ ., d, cut = 24, start = "start")
long$late <- as.numeric(long$start > 0 & long$hormon == 1)

cox <- function(terms, data = d, response = "Surv(time, status)", ...) {
  coxph(as.formula(paste(response, "~", terms)), data, robust = TRUE, model = TRUE, ...)
}
rows <- function(fit, names) {
  table <- summary(fit)
  list(hr = I(unname(table$conf.int[names, 1])),
       hr_lower = I(unname(table$conf.int[names, 3])),
       hr_upper = I(unname(table$conf.int[names, 4])),
       p = I(unname(table$coefficients[names, "Pr(>|z|)"])))
}
wald <- function(fit, pattern) {
  k <- grep(pattern, names(coef(fit)))
  pchisq(drop(coef(fit)[k] %*% solve(vcov(fit)[k, k], coef(fit)[k])), length(k),
         lower.tail = FALSE)
}
counts <- function(formula, data = d) {
  table <- pyears(formula, data, scale = 1)
  list(n = c(table$n), events = c(table$event), person_time = c(table$pyears))
}
sizes <- c("size20-50", "size>50")
out <- list()

weighted <- function(terms) {
  coxph(as.formula(paste("Surv(time, status) ~ strata(meno) + offset(o) +", terms)),
        d, weights = w, cluster = centre, ties = "breslow", model = TRUE)
}
fit <- weighted("size + age + nodes")
out$levels <- list(adjusted = rows(fit, sizes), crude = rows(weighted("size"), sizes),
                   counts = counts(Surv(time, status) ~ size), p_joint = wald(fit, "size"))

# A level's own effect is the main effect once that level is the reference.
within <- function(exposure, others, level) {
  rows(cox(paste(exposure, "* size", others), transform(d, size = relevel(size, level))),
       exposure)
}
each_size <- function(...) {
  parts <- lapply(levels(d$size), function(level) within(..., level))
  do.call(Map, c(c, parts))
}
out$modifier <- list(
  adjusted = each_size("chemo", "+ age + nodes"), crude = each_size("chemo", ""),
  counts = counts(Surv(time, status) ~ chemo + size),
  p_interaction = wald(cox("chemo * size + age + nodes"), ":"))
out$slopes <- list(adjusted = each_size("log(age)", "+ nodes"))
out$continuous_modifier <- rows(cox("chemo * I(age - 45) + nodes"), "chemo")

fit <- cox("ns(age, 3) + nodes")
basis <- predict(ns(d$age, 3), c(50, 40, 70))
contrast <- cbind(sweep(basis, 2, basis[1, ])[-1, ], 0)
out$spline <- list(log_hr = drop(contrast %*% coef(fit)), p_joint = wald(fit, "ns"),
                   se = sqrt(diag(contrast %*% vcov(fit) %*% t(contrast))))

intervals <- function(terms) {
  coxph(as.formula(paste("Surv(start, time, status) ~", terms)), long, cluster = id,
        model = TRUE)
}
out$intervals <- list(
  adjusted = rows(intervals("late + nodes"), "late"), crude = rows(intervals("late"), "late"),
  counts = counts(Surv(time - start, status) ~ late, long))

# Everyone's curve at each level, averaged with the weights.
fit <- coxph(Surv(time, status) ~ chemo * age + nodes + strata(meno), d, weights = w)
out$survival <- lapply(0:1, function(level) {
  curves <- summary(survfit(fit, transform(d, chemo = level), se.fit = FALSE),
                    times = c(12, 60, 120), extend = TRUE)
  drop(matrix(curves$surv, 3) %*% d$w) / sum(d$w)
})

gaps <- d[c("time", "status", "size", "age", "nodes")]
gaps$size[i %% 4 == 0] <- NA
imputed <- mice(gaps, m = 5, method = "pmm", seed = 1, printFlag = FALSE)
pooled <- pool(with(imputed, coxph(Surv(time, status) ~ size + age + nodes, robust = TRUE)))
table <- summary(pooled, conf.int = TRUE)[1:2, ]
out$imputed_sizes <- lapply(unname(imputed$imp$size), as.character)
out$pooled <- list(log_hr = table$estimate, se = table$std.error, df = table$df,
                   p = table$p.value, hr_lower = exp(table$`2.5 %`),
                   hr_upper = exp(table$`97.5 %`), fmi = pooled$pooled$fmi[1:2])

out$versions <- sapply(c("survival", "mice"), function(p) format(packageVersion(p)),
                       simplify = FALSE)
write_json(out, "answers.json", digits = 13, auto_unbox = TRUE)
