# gstat's side of each job. Arrays are doubles in column order, one to a file.
suppressMessages(library(gstat))
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
read <- function(name, columns) {
  numbers <- readBin(path(name), "double", file.size(path(name)) / 8)
  setNames(data.frame(matrix(numbers, ncol = length(columns))), columns)
}
train <- read("train.bin", c("x", "y", "z"))
targets <- read("targets.bin", c("x", "y"))
# The numbers of problem.py.
model <- vgm(1, "Exp", 0.1, 0.1)
moments <- function(found) c(found$var1.pred, sqrt(found$var1.var))

jobs <- list(
  variogram = function() {
    variogram(z ~ 1, ~ x + y, train, cutoff = 0.5, width = 0.5 / 18)$gamma
  },
  local = function() {
    moments(krige(z ~ 1, ~ x + y, train, targets, model, nmax = 32, debug.level = 0))
  },
  prepare_map = function() {
    moments(krige(z ~ 1, ~ x + y, train, targets, model, nmax = 50, debug.level = 0))
  },
  ordinary = function() {
    moments(krige(z ~ 1, ~ x + y, train, targets, model, debug.level = 0))
  },
  leave_one_out = function() {
    moments(krige.cv(z ~ 1, ~ x + y, train, model, verbose = FALSE, debug.level = 0))
  }
)

start <- Sys.time()
answer <- jobs[[arguments[2]]]()
seconds <- as.numeric(Sys.time() - start, units = "secs")
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
writeBin(c(seconds, c(peak, NaN)[1], answer), path("result.bin"))
