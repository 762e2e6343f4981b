# Writes observed.csv: survfit's risks, and the numbers at risk, on every fifth
# Rotterdam patient. Run from this folder: Rscript observed.R
library(survival)

# The tests derive the same columns. Weights, causes and entry times are made up.
d <- read.csv("../../../selcox/datasets/rotterdam.csv")[seq(1, 2982, 5), ]
i <- seq_len(nrow(d))
d <- transform(d, time = ceiling(rtime / 30), status = recur, id = i, start = 0,
               w = 0.5 + (i * 7) %% 5 / 2, one = 1)
d$cause <- factor(d$status * (1 + i %% 2), 0:2)
d$state <- factor(d$status, 0:1)
entering <- transform(d, start = i %% 30)
entering <- entering[entering$start < entering$time, ]
# Follow-up split at 24 months; the exposure "late" starts then.
long <- rbind(transform(d, time = pmin(time, 24), state = replace(state, time > 24, "0"),
                        late = 0),
              transform(d[d$time > 24, ], start = 24, late = hormon))

times <- c(12, 24, 36, 60, 100)
curves <- function(case, data, group, ending = "state", weights = "one", state = 1) {
  do.call(rbind, lapply(split(data, data[[group]]), function(own) {
    fit <- survfit(Surv(start, time, own[[ending]]) ~ 1, own, weights = own[[weights]],
                   id = id, se.fit = FALSE)
    steps <- stepfun(fit$time, c(0, fit$pstate[, 1 + state]))
    data.frame(case, level = own[[group]][1], time = times, risk = steps(times),
               at_risk = sapply(times, \(t) sum(own$start < t & t <= own$time)))
  }))
}
d$quarter <- cut(d$er, quantile(d$er), include.lowest = TRUE, labels = FALSE)
write.csv(rbind(
  curves("plain", d, "chemo"),
  curves("weights", d, "chemo", weights = "w"),
  curves("entry", entering, "chemo", weights = "w"),
  curves("competing", entering, "chemo", "cause", "w"),
  curves("other event", entering, "chemo", "cause", "w", state = 2),
  curves("changing", long, "late"),
  curves("quarters", d, "quarter")
), "observed.csv", row.names = FALSE)
