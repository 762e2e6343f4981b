# Prints the seconds that mice takes for 20 data sets of 10 iterations each.
suppressMessages(library(mice))
data <- read.csv(commandArgs(TRUE)[1], na.strings = "", stringsAsFactors = TRUE)
data$status <- as.integer(as.logical(data$status))
data$time <- nelsonaalen(data, time, status)
cat(system.time(mice(data, 20, maxit = 10, seed = 1, printFlag = FALSE))[["elapsed"]])
