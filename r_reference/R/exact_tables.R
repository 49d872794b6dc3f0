# R's exact and conditional tools for a single covariate.

# `counts` is a 2 x 2 x K array, flattened: exposed first, successes first.
two_by_two <- function(counts, alternative, level) {
  counts <- array(counts, c(2, 2, length(counts) / 4))
  test <- if (dim(counts)[3] == 1) {
    stats::fisher.test(counts[, , 1], alternative = alternative, conf.level = level)
  } else {
    stats::mantelhaen.test(counts, alternative = alternative, conf.level = level, exact = TRUE)
  }
  list(odds_ratio = scalar(test$estimate), limits = as.vector(test$conf.int), p_value = scalar(test$p.value))
}

conditional_logit <- function(subjects) {
  # clogit looks for coxph, Surv and strata where it is called from.
  fit <- eval(
    quote(clogit(y ~ x + offset(known) + strata(set), subjects, method = "exact", eps = 1e-13,
                 toler.chol = 1e-14, iter.max = 100)),
    list(subjects = subjects), asNamespace("survival")
  )
  list(
    estimate = scalar(stats::coef(fit)), std_error = scalar(sqrt(fit$var[1])), score = scalar(fit$score),
    likelihood_ratio = scalar(2 * diff(fit$loglik))
  )
}
