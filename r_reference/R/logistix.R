# Exact logistic regression by logistiX, which takes one row a subject and 0/1 covariates.

run_logistix <- function(x, y, strata, alpha) {
  # Its searches warn whenever they try a value at which the likelihood overflows.
  suppressWarnings(logistiX::logistiX(x = x, y = y, strat = strata, alpha = alpha))
}

# The fit alone, for timing.
logistix_run <- function(...) run_logistix(...)$estout$estimate

logistix_fit <- function(...) {
  fit <- run_logistix(...)
  utils::capture.output(by_probability <- suppressWarnings(summary(fit, testtype = "probability")))
  limits <- fit$ciout
  list(
    estimates = data.frame(
      column = fit$estout$varnum, method = trimws(fit$estout$method), estimate = fit$estout$estimate
    ),
    limits = data.frame(
      column = limits$var, method = trimws(limits$method), lower = limits$lower, upper = limits$upper,
      two_sided = limits[["p-value (2-sided)"]], less = limits[["p-value (LE)"]],
      greater = limits[["p-value (GE)"]]
    ),
    probability = by_probability$pvalue,
    counts = data.frame(column = fit$distout$varnum, value = fit$distout$t.stat, count = fit$distout$counts)
  )
}
