# Imputes with mice's defaults and White and Royston's Nelson-Aalen hazard.
# Reads lines of "file, data sets, seed", and replaces each file by the stacked sets.
suppressMessages(library(mice))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  asked <- strsplit(line, "\t")[[1]]
  data <- read.csv(asked[1], na.strings = "", stringsAsFactors = TRUE)
  levels <- sapply(data, function(x) anyNA(x) && length(unique(na.omit(x))) == 2)
  for (name in c(names(data)[levels], intersect(names(data), "site"))) {
    data[[name]] <- factor(data[[name]])
  }
  data$hazard <- nelsonaalen(data, time, status)
  predictors <- make.predictorMatrix(data)
  predictors[, "time"] <- 0
  imputed <- suppressWarnings(mice(
    data, as.integer(asked[2]), predictorMatrix = predictors,
    seed = as.integer(asked[3]), printFlag = FALSE
  ))
  stacked <- complete(imputed, "long")
  write.csv(stacked[names(stacked) != "hazard"], asked[1], row.names = FALSE)
  cat("done\n")
  flush(stdout())
}
