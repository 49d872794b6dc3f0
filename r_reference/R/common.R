# Helpers that every script in this folder sees.

# Marks a value of length one, so that Python gets a number or a string and not an array.
scalar <- function(x) {
  stopifnot(length(x) == 1)
  structure(as.vector(x), class = "scalar")
}

installed_versions <- function(packages) {
  version <- function(package) {
    if (nzchar(system.file(package = package))) scalar(format(utils::packageVersion(package)))
  }
  packages <- as.character(packages)
  c(list(R = scalar(format(getRversion()))), sapply(packages, version, simplify = FALSE))
}

# Formulas ----------------------------------------------------------------------------------------

FORMULA_FUNCTIONS <- list(
  base = c(
    "~", "(", "+", "-", "*", "/", "^", ":", "%in%", "%%", "%/%",
    "<", "<=", ">", ">=", "==", "!=", "!", "&", "|", "I", "c", "list", "cbind",
    "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign",
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "floor", "ceiling", "round", "trunc", "pmin", "pmax", "ifelse", "is.na",
    "min", "max", "sum", "mean", "length", "rank", "cut", "scale",
    "factor", "ordered", "interaction", "as.factor", "as.ordered",
    "as.numeric", "as.double", "as.integer", "as.logical", "as.character"
  ),
  stats = c(
    "offset", "relevel", "poly", "median", "sd", "var", "plogis", "qlogis", "pnorm", "qnorm"
  ),
  splines = c("bs", "ns")
)

# Holds the functions above and has no parent, so that a formula can reach nothing else.
formula_environment <- function() {
  environment <- list2env(list(pi = pi, T = TRUE, F = FALSE), parent = emptyenv())
  for (package in names(FORMULA_FUNCTIONS)) {
    for (name in FORMULA_FUNCTIONS[[package]]) {
      assign(name, getExportedValue(package, name), envir = environment)
    }
  }
  environment
}

check_calls <- function(expression) {
  if (!is.call(expression)) return(expression)
  head <- expression[[1]]
  if (is.call(head) && identical(head[[1]], quote(`::`))) {
    listed <- FORMULA_FUNCTIONS[[as.character(head[[2]])]]
    if (as.character(head[[3]]) %in% listed) head <- as.name(head[[3]])
  }
  if (!is.name(head) || !as.character(head) %in% unlist(FORMULA_FUNCTIONS)) {
    stop("a formula may not call ", deparse1(head), call. = FALSE)
  }
  as.call(c(head, lapply(as.list(expression)[-1], check_calls)))
}

# Parses the user's text without running it. Evaluate the result under formula_environment().
safe_expression <- function(text) check_calls(str2lang(text))

safe_formula <- function(text) {
  expression <- safe_expression(text)
  if (!is.call(expression) || !identical(expression[[1]], quote(`~`))) {
    stop("not a formula: ", text, call. = FALSE)
  }
  eval(expression, formula_environment())
}

# Models ------------------------------------------------------------------------------------------

make_family <- function(family, link = NULL) {
  make <- switch(family,
    binomial = stats::binomial, poisson = stats::poisson, gaussian = stats::gaussian,
    stop("unknown family ", family, call. = FALSE)
  )
  if (is.null(link)) make() else do.call(make, list(link = link))
}

# Calls a fitting function, such as quote(stats::glm), on the list that Python's model_input()
# builds: formula (text), data, weights and offset. The values stand in the call themselves, so
# update(), profile() and the like work on the fit from anywhere.
fit_model <- function(fitter, model, ...) {
  arguments <- list(
    formula = safe_formula(model$formula), data = model$data,
    weights = model$weights, offset = model$offset, ...
  )
  eval(as.call(c(fitter, Filter(Negate(is.null), arguments))), globalenv())
}
