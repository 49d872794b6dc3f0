# Designs from the packages ciuupi (known variance) and ciuupi2 (estimated variance).
# A design is a list of alpha, rho, m (NULL if known), natural, obj, d, n.ints and bsvec.

# Has R solve for the knot values, unless the design brings its own.
solve_design <- function(design) {
  if (!is.null(design$bsvec)) return(design)
  if (is.null(design[["m"]])) {
    return(ciuupi::bs_ciuupi(design$alpha, design$rho, design$natural))
  }
  design$bsvec <- with(design, ciuupi2::bsciuupi2(alpha, m, rho, obj, natural))
  design
}

design_curve <- function(design, curve, at) {
  known <- is.null(design[["m"]])
  if (curve %in% c("b", "s")) {
    table <- if (known) {
      with(design, ciuupi::bsspline(at, bsvec, alpha, d, n.ints, natural))
    } else {
      with(design, ciuupi2::bsspline2(at, bsvec, alpha, m, natural))
    }
    return(table[[if (curve == "b") 2 else 3]])
  }
  if (known) {
    evaluate <- if (curve == "coverage") ciuupi::cpciuupi else ciuupi::selciuupi
    return(evaluate(at, 20, design))
  }
  evaluate <- switch(curve,
    coverage = ciuupi2::cpciuupi2,
    scaled_length_1 = ciuupi2::sel1ciuupi2,
    scaled_length_2 = ciuupi2::sel2ciuupi2
  )
  with(design, evaluate(at, bsvec, alpha, m, rho, natural))
}

describe_design <- function(design, at) {
  design <- solve_design(design)
  curves <- c("b", "s", "coverage", "scaled_length_1", "scaled_length_2")
  c(
    list(bsvec = design$bsvec, d = scalar(design$d), at = at),
    if (!is.null(design$lambda.star)) list(lambda = scalar(design$lambda.star)),
    sapply(curves, design_curve, design = design, at = at, simplify = FALSE)
  )
}

# Intervals ---------------------------------------------------------------------------------------
# A problem is a list of model, family, link, names, theta, tau, t, sigma and method. Theta and tau
# each hold either `text`, an expression in `names`, or `vector` and `constant`.

# The fit, with theta and tau as functions of coordinates in which its covariance is the identity.
prepare_problem <- function(problem) {
  family <- make_family(problem$family, problem$link)
  fit <- fit_model(quote(stats::glm), problem$model, family = family,
                   control = stats::glm.control(epsilon = 1e-14, maxit = 100))
  kept <- !is.na(stats::coef(fit))
  x <- stats::model.matrix(fit)[, kept, drop = FALSE]
  eta <- fit$linear.predictors
  variance <- if (is.null(problem$sigma)) summary(fit)$dispersion else problem$sigma^2
  weights <- fit$prior.weights * family$mu.eta(eta)^2 / family$variance(fit$fitted.values)
  axes <- backsolve(qr.R(qr(x * sqrt(weights / variance))), diag(ncol(x)))
  as_function <- function(parameter) {
    expression <- if (!is.null(parameter$text)) safe_expression(parameter$text)
    function(u) {
      beta <- replace(numeric(length(kept)), kept, stats::coef(fit)[kept] + axes %*% u)
      if (is.null(expression)) return(sum(parameter$vector * beta) + parameter$constant)
      eval(expression, stats::setNames(as.list(beta), problem$names), formula_environment())
    }
  }
  deviance <- function(u) {
    mean <- family$linkinv(eta + drop(x %*% (axes %*% u)))
    (sum(family$dev.resids(fit$y, mean, fit$prior.weights)) - fit$deviance) / variance
  }
  list(fit = fit, kept = kept, x = x, zero = numeric(ncol(x)), deviance = deviance,
       theta = as_function(problem$theta), tau = as_function(problem$tau))
}

differentiate <- function(f, u, step = 1e-3) {
  change <- function(shift) f(u + shift) - f(u - shift)
  apply(diag(step, length(u)), 1, function(e) (8 * change(e) - change(2 * e)) / (12 * step))
}

summarise_problem <- function(problem, parts = prepare_problem(problem)) {
  first <- differentiate(parts$theta, parts$zero)
  second <- differentiate(parts$tau, parts$zero)
  lapply(list(
    estimate = parts$theta(parts$zero), std_error = sqrt(sum(first^2)),
    tau_estimate = parts$tau(parts$zero), tau_std_error = sqrt(sum(second^2)),
    rho = sum(first * second) / sqrt(sum(first^2) * sum(second^2))
  ), scalar)
}

# The signed root for f = value, from a constrained fit.
signed_root <- function(parts, f, value) {
  gradient <- differentiate(f, parts$zero)
  error <- sqrt(sum(gradient^2))
  wald <- (f(parts$zero) - value) / error
  found <- nloptr::nloptr(
    -max(-3, min(3, wald)) * gradient / error,
    eval_f = parts$deviance, eval_grad_f = function(u) differentiate(parts$deviance, u),
    eval_g_eq = function(u) (f(u) - value) / error,
    eval_jac_g_eq = function(u) differentiate(f, u) / error,
    opts = list(algorithm = "NLOPT_LD_SLSQP", xtol_rel = 1e-11, maxeval = 200)
  )
  sign(wald) * sqrt(max(found$objective, 0))
}

# Where the signed root for theta equals `root`, if it is monotone; NaN if it never does.
likelihood_limit <- function(parts, root, estimate, error) {
  gap <- function(distance) signed_root(parts, parts$theta, estimate - distance * error) - root
  tryCatch(
    estimate - error * stats::uniroot(gap, sort(root * c(0.5, 1.2)), extendInt = "upX",
                                      tol = 1e-10, maxiter = 30, check.conv = TRUE)$root,
    error = function(condition) NaN
  )
}

# A linear model with linear theta and tau, by the packages' own functions.
package_limits <- function(problem, parts, design) {
  fit <- parts$fit
  used <- fit$prior.weights > 0
  root <- sqrt(fit$prior.weights)
  x <- (parts$x * root)[used, , drop = FALSE]
  y <- ((fit$y - if (is.null(fit$offset)) 0 else fit$offset) * root)[used]
  a <- problem$theta$vector[parts$kept]
  second <- problem$tau$vector[parts$kept]
  t <- problem$t - problem$tau$constant
  limits <- if (is.null(problem$sigma)) {
    c(ciuupi2::ciuupi2(design$alpha, x, a, second, design$bsvec, t, y, design$natural),
      ciuupi2::cistandard2(x, a, y, design$alpha))
  } else {
    c(ciuupi::ciuupi_observed_value(a, second, x, design$alpha, design, t, y, problem$sigma),
      ciuupi::ci_standard(a, x, y, design$alpha, problem$sigma))
  }
  unlist(limits, use.names = FALSE) + problem$theta$constant
}

# The limits with the prior information, then the usual ones. Neither package has the interval for
# a GLM, so that case joins stats::glm, nloptr and the packages' splines.
prior_interval <- function(problem, design) {
  parts <- prepare_problem(problem)
  facts <- summarise_problem(problem, parts)
  value <- lapply(facts, unclass)
  linear <- problem$family == "gaussian" && is.null(c(problem$theta$text, problem$tau$text))
  wald <- linear || problem$method == "wald"
  statistic <- (value$tau_estimate - problem$t) / value$tau_std_error
  if (!wald) statistic <- signed_root(parts, parts$tau, problem$t)
  b <- design_curve(design, "b", statistic)
  s <- design_curve(design, "s", statistic)
  usual <- stats::qt(1 - design$alpha / 2, if (is.null(design[["m"]])) Inf else design[["m"]])
  roots <- c(b + s, b - s, usual, -usual)
  limits <- if (linear) {
    package_limits(problem, parts, design)
  } else if (wald) {
    value$estimate - value$std_error * roots
  } else {
    vapply(roots, likelihood_limit, 0, parts = parts, estimate = value$estimate,
           error = value$std_error)
  }
  c(facts, list(statistic = scalar(statistic), limits = limits))
}
