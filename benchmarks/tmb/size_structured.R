# Fit a size-structured case with TMB, and write answers and timings as JSON.
#
#   Rscript size_structured.R compile BUILD_DIR
#   Rscript size_structured.R fit|steps BUILD_DIR SETTINGS.json RESULT.json
#
# SETTINGS.json is the model file as JSON, plus the case's `folder`, `tape_threads` and the size of a `step`.
# "fit" goes through standard errors and then times a few small steps; "steps" times those from the start.
suppressMessages({library(TMB); library(Matrix); library(jsonlite)})
args <- commandArgs(TRUE)
mode <- args[1]
model <- "size_structured"
if (mode == "compile") {
  setwd(args[2])
  quit(status = compile(paste0(model, ".cpp"), "-O2", framework = "TMBad", safebounds = FALSE, openmp = TRUE))
}
dyn.load(dynlib(file.path(args[2], model)))

spec <- fromJSON(args[3])
invisible(openmp(spec$tape_threads, autopar = spec$tape_threads > 1, DLL = model))
read <- function(name) read.csv(file.path(spec$folder, name))
survey <- read(spec$survey$file); catch <- read(spec$catch$file)
vertices <- read(spec$mesh$vertices); triangles <- as.matrix(read(spec$mesh$triangles)) + 1
xy <- as.matrix(vertices[, c("x", "y")]); n <- nrow(xy); knots <- sum(vertices$area > 0)

mass <- numeric(n); stiffness <- matrix(0, n, n)
for (i in seq_len(nrow(triangles))) {
  v <- triangles[i, ]
  edge <- xy[v[c(3, 1, 2)], ] - xy[v[c(2, 3, 1)], ]
  size <- abs(det(edge[1:2, ])) / 2
  mass[v] <- mass[v] + size / 3
  stiffness[v, v] <- stiffness[v, v] + tcrossprod(edge) / (4 * size)
}
sparse <- function(a) as(as(Matrix(a, sparse = TRUE), "generalMatrix"), "TsparseMatrix")
spde <- list(M0 = sparse(diag(mass)), M1 = sparse(stiffness), M2 = sparse(stiffness %*% (stiffness / mass)))

edges <- spec$biology$size_edges; sizes <- length(edges) - 1
midpoint <- head(edges, -1) + diff(edges) / 2
years <- min(survey$year):max(survey$year)
locate <- function(d) {
  nearest <- mapply(function(x, y) which.min((xy[1:knots, 1] - x)^2 + (xy[1:knots, 2] - y)^2), d$x, d$y)
  cbind(findInterval(d$size, edges), nearest, match(d$year, years)) - 1L
}
molt <- spec$biology$dynamics == "terminal-molt"
data <- list(
  spde = spde, area = vertices$area, midpoint = midpoint, growth = spec$biology$growth,
  mature = if (molt) spec$biology$maturity else 0 * midpoint, m = spec$biology$natural_mortality,
  pulse = as.integer(molt), poisson_link = as.integer(spec$survey$family != "lognormal"),
  survey_at = locate(survey), survey_number = survey$number, swept = survey$area_swept,
  catch_at = locate(catch), catch_number = catch$number, catch_sd = spec$catch$log_sd)

level <- log(as.vector(tapply(survey$number / survey$area_swept, data$survey_at[, 1], mean)))
start <- list(
  log_kappa = log(sqrt(8) / (diff(range(xy[1:knots, 1])) / 4)),
  loadings = (0.4 * diag(sizes))[upper.tri(diag(sizes), diag = TRUE)],
  log_recruitment = rep(level[1], length(years)), log_initial = level[-1],
  l50 = mean(midpoint), log_slope = log(6 / diff(range(edges))), log_sd_f = log(0.3),
  log_sd_survey = rep(log(0.5), sizes),
  log_n = array(level, c(sizes, n, length(years))), log_f = matrix(log(0.3), knots, length(years)))

seconds <- list()
timed <- function(name, value) {
  began <- proc.time()[["elapsed"]]
  force(value)
  seconds[[name]] <<- proc.time()[["elapsed"]] - began
  value
}
obj <- timed("setup", MakeADFun(data, start, random = c("log_n", "log_f"), DLL = model, silent = TRUE))
result <- list(tmb = as.character(packageVersion("TMB")), random_effects = length(obj$env$random))

best <- obj$par
if (mode == "fit") {
  opt <- timed("optimise", nlminb(obj$par, obj$fn, obj$gr, control = list(eval.max = 2000, iter.max = 1000)))
  # One outer Hessian serves both a last Newton step and the standard errors.
  hessian <- timed("hessian", optimHess(opt$par, obj$fn, obj$gr))
  best <- timed("polish", opt$par - solve(hessian, as.vector(obj$gr(opt$par))))
  objective <- as.numeric(obj$fn(best))
  report <- timed("sdreport", sdreport(obj, best, hessian))
  result <- c(result, list(
    objective = objective, max_gradient = max(abs(report$gradient.fixed)), positive_definite = report$pdHess,
    evaluations = as.list(opt$evaluations),
    abundance = data.frame(
      year = rep(years, each = sizes), size = midpoint, estimate = unname(report$value), se = report$sd)))
}
seconds$process <- proc.time()[["elapsed"]]
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
result$peak_mb <- as.numeric(gsub("\\D", "", peak)) * 1024 / 1e6

evaluate <- function(at) system.time({obj$fn(at); obj$gr(at)}, gcFirst = FALSE)[["elapsed"]]
invisible(evaluate(best))
seconds$step <- median(sapply(c(1, -1, 1) * spec$step, function(step) evaluate(best + step)))
write_json(c(result, list(seconds = seconds)), args[4], auto_unbox = TRUE, digits = 12)
