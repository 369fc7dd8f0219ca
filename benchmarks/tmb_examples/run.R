# Rscript run.R LIBRARY PROBLEM.json: fit one compiled template, and print its times as JSON.
suppressPackageStartupMessages({ library(TMB); library(Matrix) })
arguments <- commandArgs(trailingOnly = TRUE)
problem <- jsonlite::fromJSON(arguments[2])
dyn.load(dynlib(arguments[1]))
now <- function() proc.time()[["elapsed"]]

began <- now()
data <- problem$data
if (!is.null(data$stiffness)) {
  data$stiffness <- with(data$stiffness, sparseMatrix(row, column, x = value, index1 = FALSE))
  scaled <- as.matrix(data$stiffness) / sqrt(outer(data$mass, data$mass))
  data$spectrum <- eigen(scaled, symmetric = TRUE, only.values = TRUE)$values
}
model <- MakeADFun(data, problem$parameters, random = problem$random, DLL = basename(arguments[1]), silent = TRUE)
ready <- now()
optimum <- nlminb(model$par, model$fn, model$gr)
report <- sdreport(model)
cat(jsonlite::toJSON(
  list(set_up = ready - began, fit = now() - ready, objective = optimum$objective,
       converged = optimum$convergence == 0 && report$pdHess, version = format(packageVersion("TMB"))),
  auto_unbox = TRUE, digits = NA
))
