# Writes tmb.csv: simulated series, and TMB's chances of a value below and at most each observation.
library(TMB)
compile("one_step.cpp", "-O0")
dyn.load(dynlib("one_step"))
set.seed(1)
cases <- data.frame(family = c("normal", "poisson", "gamma", "normal", "poisson"), bend = c(0, 0, 0, 0.2, 0.2))
tables <- lapply(seq_len(nrow(cases)), function(k) {
  family <- cases$family[k]
  bend <- cases$bend[k]
  u <- rnorm(1, 0, 0.8)
  for (t in 2:40) u[t] <- rnorm(1, 0.7 * u[t - 1] + bend * sin(2 * u[t - 1]), 0.5)
  y <- round(switch(family, normal = rnorm(40, 1 + u, 0.3), poisson = rpois(40, exp(1 + u)),
                    gamma = rgamma(40, 4, scale = exp(1 + u) / 4)), 3)
  data <- list(y = y, family = match(family, cases$family) - 1, bend = bend)
  model <- MakeADFun(data, list(mean = 1, u = 0 * u), random = "u", DLL = "one_step", silent = TRUE)
  model$fn(model$par)
  found <- switch(family,
    normal = oneStepPredict(model, "y", "keep", method = if (bend) "oneStepGeneric" else "fullGaussian", trace = FALSE),
    poisson = oneStepPredict(model, "y", "keep", method = "oneStepGeneric", discrete = TRUE, discreteSupport = 0:150, trace = FALSE),
    gamma = oneStepPredict(model, "y", "keep", method = "oneStepGeneric", range = c(0, Inf), splineApprox = FALSE, trace = FALSE))
  at_most <- if (family == "poisson") found$Fx else pnorm(found$residual)
  data.frame(family, bend, y, below = at_most - if (family == "poisson") found$px else 0, at_most)
})
write.csv(do.call(rbind, tables[c(2, 4)]), "tmb.csv", row.names = FALSE, quote = FALSE)
