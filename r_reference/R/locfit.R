# Tube-formula bands by locfit, whose parametric kernel fits one polynomial to all the data.

tube_value <- function(constants, dimension, alpha, df) {
  found <- locfit::crit(const = constants, d = dimension, cov = 1 - alpha, rdf = df)
  scalar(found$crit.val)
}

# scb and kappa0 look for locfit's other functions in their caller, as if it were attached.
in_locfit <- function(name, ...) do.call(name, list(...), envir = asNamespace("locfit"))

# `points` is even: locfit adds a point to an odd grid.
call_scb <- function(model, low, high, points, type) {
  found <- in_locfit(
    "scb",
    x = model$x, y = model$y, weights = model$weights, family = model$family, deg = model$degree,
    kern = "parm", type = type, ev = locfit::lfgrid(points, ll = low, ur = high), maxk = 10 * points
  )
  half <- (found$upper - found$lower) / 2
  value <- as.vector(tube_value(found$kap, 1, 0.05, 0))
  list(centre = found$lower + half, spread = half / value, value = value)
}

call_kappa0 <- function(model, low, high, points) {
  data <- as.data.frame(model$x)
  terms <- sprintf("locfit::lp(%s, deg = %d)", paste(names(data), collapse = ", "), model$degree)
  data$y <- model$y
  grid <- locfit::lfgrid(rep(points, length(low)), ll = low, ur = high)
  in_locfit(
    "kappa0", stats::reformulate(terms, "y"),
    data = data, weights = model$weights, family = model$family, kern = "parm", ev = grid
  )$const
}

# scb knows neither several covariates' grids in our order nor an estimated variance.
glm_limits <- function(model, grid) {
  x <- model$x
  basis <- stats::poly(x, degree = model$degree, raw = TRUE)
  y <- if (model$family == "binomial") model$y / model$weights else model$y
  fit <- function(...) {
    stats::glm(y ~ basis, model$family, weights = model$weights, epsilon = 1e-12, maxit = 100, ...)
  }
  new <- list(basis = stats::poly(grid, degree = model$degree, raw = TRUE))
  found <- stats::predict(fit(start = stats::coef(fit())), new, se.fit = TRUE)
  list(centre = unname(found$fit), spread = unname(found$se.fit))
}

band <- function(model, low, high, grid, fine, type, alpha, df) {
  constants <- call_kappa0(model, low, high, fine)
  tube <- value <- as.vector(tube_value(constants, length(low), alpha, df))
  if (length(low) > 1 || model$family == "gaussian") {
    plain <- shown <- glm_limits(model, grid)
  } else {
    # One step past the end makes the grid even; the critical value is put back afterwards.
    count <- nrow(grid)
    end <- high + count %% 2 * (high - low) / (count - 1)
    on_grid <- function(type) {
      lapply(call_scb(model, low, end, count + count %% 2, type)[1:2], utils::head, count)
    }
    plain <- on_grid(1)
    shown <- if (type %in% 2:3) on_grid(type) else plain
    if (type == 4) {
      spreads <- sapply(c(1, 4), function(type) call_scb(model, low, high, fine, type)$spread[1])
      value <- tube * spreads[2] / spreads[1]
    }
  }
  list(
    constants = constants, tube = scalar(tube), value = scalar(value), estimate = plain$centre,
    std_error = plain$spread, lower = shown$centre - value * shown$spread,
    upper = shown$centre + value * shown$spread
  )
}
