# Rscript run.R MODEL PROBLEM.json: fit a compiled template, or a model of glmmTMB's, and print JSON.
arguments <- commandArgs(trailingOnly = TRUE)
name <- basename(arguments[1])
in_glmmTMB <- name %in% c("tweedie", "crossed")
engine <- if (in_glmmTMB) "glmmTMB" else "TMB"
suppressPackageStartupMessages({ library(engine, character.only = TRUE); library(Matrix) })
now <- function() sum(proc.time()[c("user.self", "sys.self")])
problem <- jsonlite::fromJSON(arguments[2])
as_sparse <- function(m) sparseMatrix(m$row, m$column, x = m$value, index1 = FALSE)
data <- lapply(problem$data, function(item) if (is.list(item)) as_sparse(item) else item)

began <- now()
if (in_glmmTMB) {
  fit <- if (name == "tweedie") {
    glmmTMB(y ~ x + (1 | a), as.data.frame(data), family = tweedie())
  } else {
    glmmTMB(y ~ x + (1 | a) + (1 | b), as.data.frame(data), family = nbinom2())
  }
  optimum <- fit$fit
  report <- fit$sdr
} else {
  dyn.load(dynlib(arguments[1]))
  if (name == "survival") {
    scaled <- as.matrix(data$stiffness) / sqrt(outer(data$mass, data$mass))
    data$spectrum <- eigen(scaled, symmetric = TRUE, only.values = TRUE)$values
  }
  model <- MakeADFun(data, problem$parameters, random = problem$random, DLL = name, silent = TRUE)
  optimum <- nlminb(model$par, model$fn, model$gr)
  report <- sdreport(model)
}
cat(jsonlite::toJSON(
  list(fit = now() - began, objective = optimum$objective, se = sqrt(diag(report$cov.fixed)),
       converged = optimum$convergence == 0 && report$pdHess, engine = paste(engine, packageVersion(engine))),
  auto_unbox = TRUE, digits = NA
))
