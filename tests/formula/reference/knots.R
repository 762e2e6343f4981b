# Writes knots.json: where R puts a spline's knots if many values are equal.
# It needs R 4.3 or later. Run it from this folder.
library(splines)
x <- c(rep(0, 45), (1:40)^2 / 40, rep(40, 15))
calls <- c("ns(x, 3)", "ns(x, 5)", "ns(x, 7)", "ns(-x, 3)", "bs(x, 5)", "bs(-x, 7)")
numbers <- function(v) paste0("[", paste(format(v, digits = 17), collapse = ", "), "]")
entries <- sapply(calls, function(text) {
  basis <- suppressWarnings(eval(str2lang(text)))
  sprintf('"%s": %s', text, numbers(t(basis[c(1, 46, 50, 70, 100), ])))
})
writeLines(paste0("{\n", paste(entries, collapse = ",\n"), "\n}"), "knots.json")
