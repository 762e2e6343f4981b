# Writes glmnet.json.gz: simulated data, and each step of the method done on them with
# cv.glmnet and coxph. Run from this folder: Rscript make.R
library(survival)
library(glmnet)
library(jsonlite)
# glmnet 5 weights the folds of a Cox curve by their rows, and not by their events.
stopifnot(packageVersion("glmnet") < "5")
glmnet.control(fdev = 0, devmax = 1, epsnr = 1e-12, mxitnr = 500)

simulate <- function(n, p, binary, digits) {
  L <- matrix(rnorm(n * p), n, p)
  L[, 2] <- 0.6 * L[, 1] + 0.8 * L[, 2]
  A <- L[, 1] + 0.7 * L[, 3] - 0.7 * L[, 4] + rnorm(n)
  if (binary) A <- as.numeric(A > 0.3)
  death <- rexp(n, exp(0.2 * A + 0.9 * L[, 1] - 0.7 * L[, 5] + 0.3 * L[, 6]))
  exit <- rexp(n, exp(-0.5 + 0.9 * L[, 7] + 0.4 * L[, 2]))
  stop <- signif(pmin(death, exit), digits)
  colnames(L) <- paste0("L", seq_len(p))
  L[, 1:4] <- L[, 1:4] * rep(c(10, 0.1, 3, 100), each = n) + 50
  data.frame(
    start = round(stop * runif(n, 0, 0.7) * (runif(n) < 0.5), 6), stop,
    status = as.numeric(death < exit), s = sample(3, n, TRUE),
    w = round(runif(n, 0.4, 3), 2), o = round(rnorm(n, 0, 0.3), 2),
    fold = sample(rep_len(1:8, n)), A = round(A, 3), round(L, 3))
}

standardize <- function(X, w) {
  X <- sweep(X, 2, colSums(w * X) / sum(w))
  sweep(X, 2, sqrt(colSums(w * X^2) / sum(w)), "/")
}

# cv.glmnet rescales each training set's weights, which shifts its weighted Cox loss.
weighted_cox_curve <- function(fit_on, X, y, status, w, offset, fold) {
  deviance <- function(beta, rows) coxnet.deviance(
    x = X[rows, ], y = y[rows, ], weights = w[rows], offset = offset[rows],
    beta = beta, std.weights = FALSE)
  events <- tapply(w * status, fold, sum)
  losses <- sapply(seq_along(events), function(k) {
    beta <- as.matrix(fit_on(fold != k)$beta)
    (deviance(beta, fold > 0) - deviance(beta, fold != k)) / events[k]
  })
  cvm <- drop(losses %*% events) / sum(events)
  list(cvm = cvm,
       cvsd = sqrt(drop((losses - cvm)^2 %*% events) / sum(events) / (length(events) - 1)))
}

lasso <- function(X, y, family, w, fold, kept, alpha, offset = NULL, intercept = TRUE) {
  factor <- as.numeric(!colnames(X) %in% kept)
  # glmnet scales the factors to a mean of 1, and its penalties the other way.
  unit <- mean(factor)
  shared <- list(family = family, standardize = FALSE, penalty.factor = factor,
                 alpha = alpha, thresh = 1e-14, maxit = 1e7)
  if (family != "cox") shared$intercept <- intercept
  data_of <- function(rows) list(
    x = X[rows, ], y = if (family == "cox") y[rows, ] else y[rows], weights = w[rows],
    offset = offset[rows])
  all <- fold > 0
  top <- do.call(glmnet, c(data_of(all), shared, nlambda = 4, lambda.min.ratio = 0.9))
  grid <- top$lambda[1] * (if (ncol(X) > nrow(X)) 1e-2 else 1e-4)^(0:99 / 99)
  # On wide data the tail of the Cox path is out of glmnet's reach.
  depth <- if (family == "cox" && ncol(X) > nrow(X)) 45 else 100
  shared$lambda <- grid[seq_len(depth)]
  fit_on <- function(rows) do.call(glmnet, c(data_of(rows), shared))
  curve <- if (family == "cox" && sd(w) > 0) {
    weighted_cox_curve(fit_on, X, y, y[, "status"], w, offset, fold)
  } else {
    do.call(cv.glmnet, c(data_of(all), shared, list(foldid = fold)))
  }
  best <- which.min(curve$cvm)
  stopifnot(depth == 100 || best < depth - 5)
  near <- which(curve$cvm <= curve$cvm[best] + curve$cvsd[best])[1]
  beta <- as.matrix(fit_on(all)$beta)
  chosen <- function(k) I(setdiff(rownames(beta)[abs(beta[, k]) > 1e-8], "A"))
  list(grid = grid / unit, mean = unname(curve$cvm), se = unname(curve$cvsd),
       path = as.data.frame(t(unname(beta[rowSums(beta != 0) > 0, ]))) |>
         setNames(rownames(beta)[rowSums(beta != 0) > 0]),
       min = list(penalty = grid[best] / unit, terms = chosen(best)),
       `1se` = list(penalty = grid[near] / unit, terms = chosen(near)))
}

analyse <- function(n = 160, p = 10, binary = FALSE, digits = 6, strata = FALSE,
                    entry = FALSE, weights = FALSE, offset = FALSE, keep = NULL,
                    alpha = 1) {
  d <- simulate(n, p, binary, digits)
  if (!strata) d$s <- 1
  if (!entry) d$start <- 0
  if (!weights) d$w <- 1
  if (!offset) d$o <- 0
  w <- d$w / mean(d$w)
  X <- standardize(as.matrix(d[-(1:7)]), w)
  L <- X[, -1]
  response <- function(status) {
    y <- if (entry) Surv(d$start, d$stop, status) else Surv(d$stop, status)
    if (strata) stratifySurv(y, d$s) else y
  }
  refit <- function(terms, rows = d) coxph(
    reformulate(c("A", terms, "strata(s)", "offset(o)"), "Surv(start, stop, status)"),
    rows, weights = d$w, robust = TRUE, id = seq_len(n), control = coxph.control(eps = 1e-11))
  step <- function(X, y, family, ...) lasso(X, y, family, w, d$fold, keep, alpha, ...)
  steps <- list(
    outcome = step(X, response(d$status), "cox", offset = if (offset) d$o),
    prognostic = step(L, response(d$status), "cox", offset = if (offset) d$o),
    censoring = step(X, response(1 - d$status), "cox"))

  if (strata) {
    within <- function(x) x - ave(w * x, d$s) / ave(w, d$s)
    steps$baseline <- step(apply(L, 2, within), within(X[, 1]), "gaussian")
  } else if (binary) {
    steps$baseline <- step(L, d$A, "binomial")
  } else {
    steps$baseline <- step(L, X[, 1], "gaussian")
  }
  # glmnet's linear elastic net depends on the response's units; statsmodels' does not.
  if (alpha == 1) {
    terms <- steps$outcome$`1se`$terms
    risk <- w * exp(drop(as.matrix(d[c("A", terms)]) %*% coef(refit(terms))) + d$o)
    events <- which(d$status == 1)
    R <- t(sapply(events, function(i) {
      share <- risk * (d$s == d$s[i] & d$start < d$stop[i] & d$stop >= d$stop[i])
      X[i, ] - colSums(share * X) / sum(share)
    }))
    steps$schoenfeld <- lasso(R[, -1], R[, 1], "gaussian", w[events], d$fold[events],
                              keep, alpha, intercept = FALSE)
  }
  at_1se <- function(kinds) unlist(lapply(steps[kinds], \(s) s$`1se`$terms))
  final <- function(kinds) {
    if (!all(kinds %in% names(steps))) return(NULL)
    terms <- intersect(colnames(L), at_1se(kinds))
    fit <- refit(terms)
    list(terms = I(terms), log_hr = unname(coef(fit)[1]), se = sqrt(vcov(fit)[1, 1]))
  }
  methods <- list(
    triple = final(c("outcome", "censoring", "schoenfeld")),
    poor_man = final(c("outcome", "censoring", "baseline")),
    double = final(c("outcome", "schoenfeld")), post_lasso = final("outcome"))
  list(data = d, strata = strata, entry = entry, weights = weights, offset = offset,
       keep = I(as.character(keep)), L1_wt = alpha, steps = steps,
       methods = Filter(Negate(is.null), methods))
}

set.seed(1)
cases <- list(
  continuous = analyse(), binary = analyse(binary = TRUE), ties = analyse(digits = 1),
  wide = analyse(n = 80, p = 90), keep = analyse(binary = TRUE, keep = c("L3", "L9")),
  elastic_net = analyse(binary = TRUE, alpha = 0.5), offset = analyse(offset = TRUE),
  strata = analyse(binary = TRUE, strata = TRUE), entry = analyse(entry = TRUE),
  weights = analyse(binary = TRUE, weights = TRUE),
  everything = analyse(digits = 2, strata = TRUE, entry = TRUE, weights = TRUE,
                       offset = TRUE))
file <- gzfile("glmnet.json.gz", "w")
writeLines(toJSON(cases, digits = I(9), auto_unbox = TRUE, dataframe = "columns"), file)
close(file)
