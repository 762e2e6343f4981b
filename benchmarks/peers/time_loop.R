# Prints the seconds of one coxph for each column a0, a1, ..., on all candidates.
# The fits are not robust, which would take many times as long.
library(survival)
data <- read.csv(commandArgs(TRUE)[1])
candidates <- grep("^z", names(data), value = TRUE)
cat(system.time(for (name in grep("^a", names(data), value = TRUE)) {
  coxph(reformulate(c(name, candidates), "Surv(time, status)"), data)
})[["elapsed"]])
