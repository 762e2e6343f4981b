# Writes coxph.json.gz: extracts of survival's data sets and coxph's answers on them.
# Run from this folder: Rscript make.R
library(survival)
library(jsonlite)

# Every extract has start, stop, status, a stratum s, a cluster id and three or four
# columns. Times are coarsened to make ties; weights w and offsets o are made up.
finish <- function(d) {
  i <- seq_len(nrow(d))
  if (is.null(d$start)) d$start <- floor(d$stop * (i %% 4) / 5)
  d$w <- 0.5 + (i * 7) %% 5 / 2
  d$o <- ((i * 3) %% 7 - 2) / 10
  d
}
sets <- list(
  lung = list(terms = "age + ph.karno + wt.loss", data = finish(with(
    na.omit(lung[1:75, -9]),
    data.frame(stop = ceiling(time / 30), status = status - 1, age, ph.karno, wt.loss,
               s = sex, id = inst)))),
  veteran = list(terms = "celltype + karno", data = finish(with(
    veteran[seq(1, 137, 2), ],
    data.frame(stop = ceiling(time / 7), status, celltype = as.character(celltype),
               karno, s = trt, id = age %/% 3)))),
  heart = list(terms = "age + year + transplant", data = finish(with(
    heart[heart$id <= 50, ],
    data.frame(start, stop, status = event, age = round(age, 2), year = round(year, 2),
               transplant = as.numeric(transplant) - 1, s = surgery, id)))),
  cgd = list(terms = "treat + age + height", data = finish(with(
    cgd[cgd$id <= 35, ],
    data.frame(start = tstart, stop = tstop, status, treat = as.character(treat), age,
               height, s = pmin(enum, 2), id)))),
  bladder = list(terms = "rx + number + size", data = finish(with(
    bladder2[bladder2$id %% 5 < 2, ],
    data.frame(start, stop, status = event, rx, number, size, s = pmin(enum, 3), id))))
)

plain <- function(x) unname(as.matrix(x))

answer <- function(name, ties, strata, entry, weights, cluster, offset) {
  d <- sets[[name]]$data
  text <- paste0(
    if (entry) "Surv(start, stop, status) ~ " else "Surv(stop, status) ~ ",
    sets[[name]]$terms, if (strata) " + strata(s)", if (offset) " + offset(o)")
  d$weight <- if (weights) d$w else 1
  d$group <- if (cluster) d$id else seq_len(nrow(d))
  fit <- coxph(as.formula(text), d, weights = weight, cluster = group, ties = ties,
               robust = TRUE, model = TRUE, x = TRUE, eps = 1e-12, toler.chol = 1e-13)

  new <- d[c(2, 31), ]
  times <- unname(quantile(d$stop, c(0, 0.2, 0.5, 0.8, 1), type = 1))
  curves <- sapply(1:2, function(i) {
    curve <- survfit(fit, new[i, ], se.fit = FALSE)
    c(1, curve$surv)[findInterval(times, curve$time) + 1]
  })
  base <- basehaz(fit, centered = FALSE)
  stratum <- if (strata) as.integer(base$strata) else rep(1, nrow(base))
  steps <- ave(base$hazard, stratum, FUN = function(h) diff(c(0, h))) > 0
  zph <- cox.zph(fit)
  list(
    data = name, formula = text, ties = ties, weights = weights, cluster = cluster,
    strata = strata, entry = entry, offset = offset,
    params = plain(coef(fit)), robust = fit$var, naive = fit$naive.var,
    loglike = fit$loglik[2],
    martingale = plain(resid(fit, "martingale")), score = plain(resid(fit, "score")),
    schoenfeld = plain(resid(fit, "schoenfeld")), basehaz = base$hazard[steps],
    basehaz_times = base$time[steps], times = times, curves = curves,
    zph = plain(zph$table), zph_x = zph$x, zph_y = plain(zph$y),
    zph_other = sapply(c("rank", "identity", "log"), simplify = FALSE,
                       function(g) unname(cox.zph(fit, g)$table[, "chisq"])))
}

both <- c(FALSE, TRUE)
grid <- expand.grid(
  name = names(sets), ties = c("efron", "breslow"), strata = both, entry = both,
  weights = both, cluster = both, offset = both, stringsAsFactors = FALSE)
cases <- lapply(seq_len(nrow(grid)), function(i) do.call(answer, grid[i, ]))

out <- gzfile("coxph.json.gz", "w", compression = 9)
writeLines(toJSON(
  list(survival = as.character(packageVersion("survival")),
       data = lapply(sets, function(set) as.list(set$data)), cases = cases),
  digits = I(9), auto_unbox = TRUE, na = "null"), out)
close(out)
