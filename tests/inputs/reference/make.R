# Writes coxph.json: R's estimate of the exposure, on every sixth Rotterdam patient.
# Run from this directory: Rscript make.R
library(splines)
library(survival)

data <- read.csv("../../../selcox/datasets/rotterdam.csv")
data <- data[seq(1, nrow(data), by = 6), ]
data$size <- factor(data$size, c("<=20", "20-50", ">50"))
names(data)[1:2] <- c("time", "status")
data$time <- data$time / (365.25 / 12)

cases <- list()
# `change` makes columns that the test is given; `in_r` is the formula if R's differs.
case <- function(name, formula, change = list(), in_r = formula, exposure = "chemo") {
  frame <- data
  frame[names(change)] <- change
  fit <- coxph(as.formula(in_r), frame, robust = TRUE, id = seq_len(nrow(frame)))
  own <- grepl(exposure, names(coef(fit))) & !is.na(coef(fit))
  cases[[name]] <<- list(
    formula = formula, change = change, n = fit$n,
    log_hr = I(unname(coef(fit)[own])), se = I(unname(sqrt(diag(vcov(fit)))[own]))
  )
}
terms_case <- function(terms, ..., in_r = terms) {
  response <- "Surv(time, status) ~"
  case(terms, paste(response, terms), in_r = paste(response, in_r), ...)
}
usual <- "Surv(time, status) ~ chemo + ."
spared <- as.integer(data$status == 0 & data$age > 65)
row <- seq_len(nrow(data))

case("clean", usual)
case("no censoring", "Surv(time) ~ chemo + . - status")
case("one last day", "Surv(pmin(time, 36), time <= 36) ~ chemo + . - status")
case("time 0", "Surv(floor(time / 12), status) ~ chemo + .")
case("rounding", usual, list(time = ceiling(data$time / 12) + data$age / 10 - data$age / 10))
case("censored first", usual, list(time = ifelse(spared == 1, 0.01, data$time)))
case("empty stratum", paste(usual, "+ strata(spared)"), list(spared = spared))
# R warns, rightly, that this coefficient is infinite.
suppressWarnings(case("empty level", usual, list(spared = spared)))
case("year squared", paste(usual, "+ I(year^2)"), in_r = paste(usual, "+ I((year - 1985)^2)"))
case("missing", usual, list(pgr = replace(data$pgr, row %% 25 == 0, NA)))
case(
  "missing cause", "Surv(time / 12, cause == 2) ~ chemo + . - status",
  list(cause = replace(data$status * (1 + row %% 2), row %% 30 == 0, NA))
)
case(
  "keywords", "Surv(time = entry, time2 = time, event = status) ~ chemo + .",
  list(entry = data$time * (row %% 3) / 4)
)

terms_case("chemo + . - er - pgr")
terms_case("chemo * meno + .")
terms_case("chemo + chemo:age + .")
terms_case("chemo + (age + nodes + size)^2 + .")
terms_case("chemo + strata(meno, size) + .")
terms_case("chemo + offset(log(nodes + 1)) + .", in_r = "chemo + offset(log(nodes + 1)) + . - nodes")
terms_case("chemo + cluster(id) + .", list(id = row %/% 3), in_r = "chemo + cluster(id) + . - id")
terms_case("factor(chemo) + as.factor(grade) + .")
terms_case("relevel(size, ref = '>50') + .", exposure = "size")
terms_case("C(size, Treatment(reference='>50')) + .", in_r = "relevel(size, '>50') + .", exposure = "size")
terms_case("chemo + ns(age, df = 3) + bs(pgr, 4) + poly(nodes, 2) + .")
terms_case("ns(age, 3) + .", exposure = "age")
terms_case("scale(nodes) + sqrt(er) + I(age^2) + .", exposure = "nodes")
terms_case("I(size %in% c('20-50', '>50')) + .", in_r = "I(size != '<=20') + . - size", exposure = "size")
terms_case("I((age > 50) == TRUE & (meno > 0) != FALSE) + year", exposure = "age")
terms_case("log(meal.cal) + .", list(meal.cal = 500 + row %% 97), in_r = "log(meal.cal) + . - meal.cal", exposure = "meal")
terms_case("`tumour grade` + . - grade", list(`tumour grade` = data$grade), exposure = "tumour")
terms_case("Q('grade') + .", in_r = "grade + .", exposure = "grade")

jsonlite::write_json(cases, "coxph.json", digits = I(17), auto_unbox = TRUE, na = "null")
