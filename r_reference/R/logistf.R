# logistf. It takes neither cbind responses nor aliased columns, so it is given R's model matrix
# without them, with one weighted row for the successes of each row and one for its failures.

# With `scaled`, columns are divided by a power of two near their size. That changes no result, but
# lets logistf's stopping rules, which are absolute, be met on any scale.
logistf_rows <- function(arrays, scaled = TRUE) {
  weights <- arrays$weights * c(arrays$y, 1 - arrays$y)
  kept <- which(weights > 0)
  source <- rep(seq_along(arrays$y), 2)[kept]
  x <- unname(arrays$x[source, arrays$estimable, drop = FALSE])
  size <- if (scaled) 2^round(log2(sqrt(colMeans(x^2)))) else rep(1, ncol(x))
  list(
    y = as.numeric(kept <= length(arrays$y)), x = sweep(x, 2, size, "/"), size = size,
    weights = weights[kept], offset = arrays$offset[source]
  )
}

call_logistf <- function(rows, tau, ...) {
  arguments <- list(
    formula = y ~ 0 + x, data = rows[c("y", "x")], weights = rows$weights, offset = rows$offset,
    modcontrol = logistf::logistf.mod.control(tau = tau), ...
  )
  eval(as.call(c(quote(logistf::logistf), arguments)))
}

# logistf's scoring can overshoot for ever; with shorter steps it then settles.
STEPS <- c(5, 0.5, 0.05)
MOST_ITERATIONS <- 5000

tight_control <- function(maxstep) {
  logistf::logistf.control(
    maxit = MOST_ITERATIONS, maxstep = maxstep, lconv = 1e-10, gconv = 1e-9, xconv = 1e-10
  )
}

fit_logistf <- function(rows, tau) {
  for (maxstep in STEPS) {
    fit <- tryCatch(
      suppressWarnings(call_logistf(rows, tau, pl = FALSE, control = tight_control(maxstep))),
      error = identity
    )
    fit$settled <- isTRUE(fit$iter[["full"]] < MOST_ITERATIONS)
    if (fit$settled) break
  }
  if (inherits(fit, "error")) stop(fit)
  fit
}

# The penalised log-likelihood, with its gradient as an attribute.
penalised_likelihood <- function(rows, tau, coefficients) {
  eta <- as.vector(rows$x %*% coefficients) + rows$offset
  decomposition <- qr(rows$x * sqrt(rows$weights * dlogis(eta)), LAPACK = TRUE)
  leverage <- rowSums(qr.Q(decomposition)^2)
  residual <- rows$weights * (rows$y - plogis(eta)) + tau * leverage * (1 - 2 * plogis(eta))
  value <- sum(rows$weights * plogis((2 * rows$y - 1) * eta, log.p = TRUE)) +
    2 * tau * sum(log(abs(diag(decomposition$qr))))
  structure(value, gradient = as.vector(crossprod(rows$x, residual)))
}

# Climbs from `start` by optim, with the chosen coefficients held where they are.
climb <- function(fit, rows, tau, chosen, start) {
  axes <- diag(length(start))[, -chosen, drop = FALSE]
  if (ncol(axes)) axes <- axes %*% t(chol(fit$var[-chosen, -chosen]))
  at <- function(step) penalised_likelihood(rows, tau, start + as.vector(axes %*% step))
  origin <- numeric(ncol(axes))
  if (!ncol(axes) || !is.finite(at(origin))) return(as.vector(at(origin)))
  optim(
    origin, function(step) as.vector(at(step)),
    function(step) crossprod(axes, attr(at(step), "gradient")),
    method = "BFGS", control = list(fnscale = -1, reltol = 1e-15, maxit = 2000)
  )$value
}

# The likelihood-ratio statistic for values of the chosen coefficients, on the scaled columns.
#
# Far from the estimate, as on separated data, logistf's restricted fits can stop well below the
# maximum, with or without a warning; with nothing left to fit, as for y ~ 1, they are wrong. So
# optim tries to better each one. If it can, its value is taken and marked as `mended`.
ratio_statistic <- function(fit, rows, tau, chosen, values) {
  estimate <- unname(coef(fit))
  test <- if (length(chosen) < length(estimate)) {
    control <- replace(fit$control, "maxit", 200)
    tryCatch(
      suppressWarnings(
        logistf::logistftest(fit, sort(chosen), values[order(chosen)], control = control)
      ),
      error = function(error) NULL
    )
  }
  pull <- fit$var[, chosen, drop = FALSE] %*% solve(fit$var[chosen, chosen], values - estimate[chosen])
  stretch <- sum(values * estimate[chosen]) / sum(estimate[chosen]^2)
  starts <- list(test$beta, estimate + as.vector(pull), estimate * stretch, estimate * 0)
  # With few rows a coefficient, the restricted likelihood can have several peaks.
  if (nrow(rows$x) < 15 * length(estimate)) {
    scatter <- function(k) 3 * sqrt(diag(fit$var)) * sin(k * (1 + seq_along(estimate)^2))
    starts <- c(starts, lapply(1:8, function(k) estimate * (1 + k %% 3) + scatter(k)))
  }
  starts <- Filter(function(start) length(start) && all(is.finite(start)), starts)
  best <- max(vapply(starts, function(start) {
    climb(fit, rows, tau, chosen, replace(as.vector(start), chosen, values))
  }, 0))
  mended <- !isTRUE(abs(test$loglik[["null"]] - best) < 1e-9 * (1 + abs(best) / 100))
  restricted <- if (mended) best else test$loglik[["null"]]
  structure(max(2 * (fit$loglik[["full"]] - restricted), 0), mended = mended)
}

# logistf's own limits. Where one is not a root of the statistic, that root, marked as `mended`.
logistf_limits <- function(fit, rows, tau, alpha) {
  search <- logistf::logistpl.control(maxit = 1000, lconv = 1e-10, xconv = 1e-10)
  limits <- tryCatch(
    with(
      suppressWarnings(
        call_logistf(rows, tau, alpha = alpha, control = fit$control, plcontrol = search)
      ),
      cbind(ci.lower, ci.upper)
    ),
    error = function(error) matrix(NA_real_, ncol(rows$x), 2)
  )
  height <- qchisq(alpha, 1, lower.tail = FALSE)
  mended <- array(FALSE, dim(limits))
  for (cell in seq_along(limits)) {
    j <- row(limits)[cell]
    step <- c(-1, 1)[col(limits)[cell]] * sqrt(fit$var[j, j])
    rise <- function(value) as.vector(ratio_statistic(fit, rows, tau, j, value))
    on_its_side <- isTRUE((limits[cell] - coef(fit)[[j]]) / step > 0) && is.finite(limits[cell])
    mended[cell] <- !on_its_side || abs(rise(limits[cell]) - height) > 1e-7
    if (mended[cell]) limits[cell] <- find_limit(rise, coef(fit)[[j]], step, height)
  }
  structure(unname(limits) / rows$size, mended = mended)
}

describe_logistf <- function(fit, rows, arrays) {
  list(
    names = colnames(arrays$x), estimate = widen(coef(fit) / rows$size, arrays$estimable),
    covariance = widen(fit$var / tcrossprod(rows$size), arrays$estimable, square = TRUE)
  )
}

# What Python asks --------------------------------------------------------------------------------

logistf_tight <- function(model, tau, alpha = 0.05) {
  arrays <- model_arrays(model)
  rows <- logistf_rows(arrays)
  fit <- fit_logistf(rows, tau)
  answer <- describe_logistf(fit, rows, arrays)
  tests <- lapply(seq_along(rows$size), function(j) ratio_statistic(fit, rows, tau, j, 0))
  statistic <- unlist(tests)
  limits <- logistf_limits(fit, rows, tau, alpha)
  mended <- cbind(attr(limits, "mended"), vapply(tests, attr, TRUE, "mended"))
  c(answer, list(
    statistic = widen(statistic, arrays$estimable),
    p_value = widen(pchisq(statistic, 1, lower.tail = FALSE), arrays$estimable),
    limits = widen(limits, arrays$estimable), mended = widen(mended + 0, arrays$estimable),
    llf = scalar(fit$loglik[["full"]] + 2 * tau * sum(log(rows$size))),
    nobs = scalar(sum(arrays$weights > 0)), converged = scalar(fit$settled),
    n_dropped = scalar(length(attr(arrays$frame, "na.action"))), rows = sample_rows(arrays),
    fitted = plogis(linear_predictor(model, arrays, answer$estimate))[sample_rows(arrays)]
  ))
}

logistf_defaults <- function(model, tau) {
  arrays <- model_arrays(model)
  rows <- logistf_rows(arrays, scaled = FALSE)
  fit <- call_logistf(rows, tau)
  c(describe_logistf(fit, rows, arrays), list(
    limits = widen(cbind(fit$ci.lower, fit$ci.upper), arrays$estimable),
    p_value = widen(fit$prob, arrays$estimable)
  ))
}

logistf_statistic <- function(model, tau, names, values) {
  arrays <- model_arrays(model)
  rows <- logistf_rows(arrays)
  chosen <- match(names, colnames(arrays$x)[arrays$estimable])
  scaled <- values * rows$size[chosen]
  statistic <- ratio_statistic(fit_logistf(rows, tau), rows, tau, chosen, scaled)
  if (attr(statistic, "mended") && length(chosen) < ncol(rows$x)) {
    warning("logistftest stopped short of the restricted maximum, so optim found it")
  }
  scalar(statistic)
}

# predict.logistf leaves out offsets, so its coefficients are applied to the new rows here.
logistf_predict <- function(model, tau, new_data, offset, scale) {
  arrays <- model_arrays(model)
  rows <- logistf_rows(arrays)
  estimate <- describe_logistf(fit_logistf(rows, tau), rows, arrays)$estimate
  eta <- linear_predictor(model, arrays, estimate, new_data, offset)
  if (scale == "link") eta else plogis(eta)
}
