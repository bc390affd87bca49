# gstat's side of defaults.py: the best of three families by its own fit, then kriging.
suppressMessages(library(gstat))
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name, number) file.path(arguments[1], paste0(name, number))

for (number in seq_len(as.integer(arguments[2])) - 1) {
  train <- read.table(path("train", number), col.names = c("x", "y", "z"))
  targets <- read.table(path("targets", number), col.names = c("x", "y"))
  start <- Sys.time()
  result <- tryCatch(suppressWarnings({
    lags <- variogram(z ~ 1, ~ x + y, train)
    model <- fit.variogram(lags, vgm(c("Exp", "Sph", "Mat")), fit.kappa = c(0.5, 1.5, 2.5))
    krige(z ~ 1, ~ x + y, train, targets, model, debug.level = 0)[c("var1.pred", "var1.var")]
  }), error = function(e) data.frame(mean = rep(NA, nrow(targets)), variance = NA))
  result$seconds <- as.numeric(Sys.time() - start, units = "secs")
  write.table(result, path("result", number), row.names = FALSE, col.names = FALSE)
}
