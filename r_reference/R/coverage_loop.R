# The loop that a coverage study is timed against: one fit for each row of `responses`.
# Returns each replicate's estimate of the slope and its standard error.
slope_fits <- function(x, responses, reduce_bias) {
  fitter <- if (reduce_bias) brglm2::brglmFit else stats::glm.fit
  options <- if (reduce_bias) list(type = "AS_mean") else list()
  t(apply(responses, 1, function(y) {
    fit <- stats::glm(y ~ x, family = stats::binomial(), method = fitter, control = options)
    c(stats::coef(fit)[[2]], sqrt(stats::vcov(fit)[2, 2]))
  }))
}
