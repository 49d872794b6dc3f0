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
