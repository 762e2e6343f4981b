# Writes spellings.csv: R's answers for contrasts, strata in interactions and timefix.
# Run from this directory: Rscript spellings.R
library(survival)

data <- read.csv("../../../selcox/datasets/rotterdam.csv")
data <- data[seq(1, nrow(data), by = 6), ]
data$size <- factor(data$size, c("<=20", "20-50", ">50"))
names(data)[1:2] <- c("time", "status")
data$arm <- c("no", "yes")[data$chemo + 1]
data$score <- 2 + seq_len(nrow(data)) %% 3

answers <- NULL
keep <- function(case, values) {
  values <- sprintf("%.15g", as.vector(values))
  answers <<- rbind(answers, data.frame(case = case, value = values))
}
fit <- function(terms, ...) coxph(as.formula(paste("Surv(time, status) ~", terms)), data, ...)

for (terms in c(
  "C(size, contr.treatment(3, base = 2))", "C(size, contr.treatment(3, 3))",
  "C(size, contr.treatment, base = 2)", "C(size, contr.treatment(n = 3))",
  "C(size, contr.sum(3))", "C(size, contr.SAS(3))", "C(size, contr.helmert(3))",
  "C(size, contr.poly(3))", "C(factor(score), contr.treatment(3, base = 2))",
  "C(factor(score), contr.treatment(3))", "C(factor(score), contr.sum(3))",
  "chemo:strata(meno) + age", "chemo * strata(size) + age", "arm * strata(meno) + age",
  "chemo + age:strata(meno)", "nodes:strata(meno, grade)", "chemo:strata(age > 50)"
)) keep(terms, coef(fit(terms)))

data$time <- exp(data$time / 100)
keep("timefix", coef(fit("chemo + nodes", control = coxph.control(timefix = FALSE))))

# The second stratum lacks the level c.
data <- data.frame(
  time = 1:10, status = 1, g = strsplit("abcbacabba", "")[[1]], s = rep(1:2, c(6, 4)),
  x = c(3, 1, 4, 1, 5, 9, 2, 6, 5, 3)
)
keep("by column", cox.zph(fit("g + x + strata(s)"), terms = FALSE)$y)
keep("by term", cox.zph(fit("g + x + strata(s)"))$y)

write.csv(answers, "spellings.csv", row.names = FALSE, quote = 1)
