# Monte Carlo exact logistic regression by elrm. `rows` has the columns z, n, x1, x2, ...

elrm_chain <- function(rows, interest, iterations, seed, alpha) {
  if (exists(".Random.seed", globalenv())) {
    state <- get(".Random.seed", globalenv())
    on.exit(assign(".Random.seed", state, globalenv()))
  } else {
    on.exit(rm(".Random.seed", envir = globalenv()))
  }
  set.seed(seed)
  burn_in <- 1000
  suppressMessages(elrm::elrm(
    stats::reformulate(names(rows)[-(1:2)], quote(z / n)), interest = stats::reformulate(interest),
    r = min(4, 2 * (nrow(rows) %/% 2)), iter = iterations + burn_in, dataset = rows, burnIn = burn_in,
    alpha = alpha
  ))
}

# The values that a chain drew, less the observed ones, and how often each batch held each.
tally <- function(fit, iterations, batches) {
  drawn <- utils::tail(matrix(fit$mc, ncol = length(fit$obs.suff.stat)), iterations)
  distance <- sweep(unname(drawn), 2, fit$obs.suff.stat)
  key <- do.call(paste, as.data.frame(distance))
  counts <- table(factor(key, unique(key)), ceiling(seq_along(key) * batches / iterations))
  list(
    distance = distance[!duplicated(key), , drop = FALSE],
    counts = matrix(as.numeric(counts), nrow(counts)),
    effective_size = scalar(min(coda::effectiveSize(distance)))
  )
}

elrm_term <- function(rows, interest, iterations, seed, alpha, batches) {
  fit <- elrm_chain(rows, interest, iterations, seed, alpha)
  c(tally(fit, iterations, batches), list(
    estimate = scalar(as.numeric(fit$coeffs)), limits = as.numeric(unlist(fit$coeffs.ci)),
    p_value = scalar(fit$p.values), p_value_error = scalar(fit$p.values.se)
  ))
}

elrm_joint <- function(rows, interest, iterations, seed, batches) {
  # The warnings are about single terms, which are taken from chains of their own.
  fit <- suppressWarnings(elrm_chain(rows, interest, iterations, seed, 0.05))
  c(tally(fit, iterations, batches), list(
    p_value = scalar(fit$p.values[["joint"]]), p_value_error = scalar(fit$p.values.se[["joint"]])
  ))
}

# The p-value and its error alone, for timing.
elrm_p_value <- function(rows, interest, iterations, seed) {
  fit <- elrm_chain(rows, interest, iterations, seed, 0.05)
  unname(c(fit$p.values, fit$p.values.se))
}
