# gstat's side of cokriging_large.py.
suppressMessages(library(gstat))
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name, columns) read.table(file.path(folder, name), col.names = columns)
primary <- read("primary", c("x", "y", "z"))
secondary <- read("secondary", c("x", "y", "z"))
targets <- read("targets", c("x", "y"))

start <- Sys.time()
model <- gstat(NULL, "a", z ~ 1, ~ x + y, primary, nmax = 16, model = vgm(1, "Exp", 0.05, 0.1))
model <- gstat(model, "b", z ~ 1, ~ x + y, secondary, nmax = 16, model = vgm(1, "Exp", 0.05, 0.05))
model <- gstat(model, c("a", "b"), model = vgm(0.7, "Exp", 0.05, 0))
result <- predict(model, targets, debug.level = 0)[c("a.pred", "a.var")]
result$seconds <- as.numeric(Sys.time() - start, units = "secs")
write.table(result, file.path(folder, "result"), row.names = FALSE, col.names = FALSE)
