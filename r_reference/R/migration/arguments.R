# The evaluated arguments of a call, as plain data.

# These can bring a further column into a fit, so a script that has them keeps all columns.
WIDENING <- c("add1", "addterm", "step", "stepAIC", "forward", "lrtest", "waldtest")

is_wide <- FALSE
computed_for <- new.env()

table_of <- function(columns) list(kind = "table", columns = lapply(columns, kept))

function_name <- function(f, code) {
  if (is_stand_in(f)) return(body(f)[[2L]]$name)
  package <- package_of(environment(f))
  if (is.call(code) && identical(code[[1L]], quote(`::`))) code <- code[[3L]]
  if (nzchar(package)) {
    home <- asNamespace(package)
    for (name in c(if (is.symbol(code)) as.character(code), words)) {
      if (identical(home[[name]], f)) return(name)
    }
  }
  stop("An argument is a function that the script defines, which is not translated.")
}

described <- function(x, code, site) {
  if (is.null(x) || is.character(x) || is.logical(x)) return(kept(x))
  if (is.function(x) && is.null(origin_of(x))) {
    return(list(kind = "function", name = function_name(x, code)))
  }
  if (inherits(x, "formula")) return(list(kind = "formula", text = one_line(bare(x))))
  if (inherits(x, "family")) {
    theta <- if (startsWith(x$family, "Negative")) signif(1 / (x$variance(1) - 1), 13L)
    return(list(kind = "family", name = x$family, link = x$link, theta = theta))
  }
  if (!is.null(id <- origin_of(x))) return(list(kind = "made", id = id))
  if (is.atomic(x)) return(kept(x))
  if (is.data.frame(x)) return(table_of(x))
  if (is_model(x)) return(list(kind = "made", id = adopt(x, site)))
  if (is.language(x)) return(one_line(x))
  if (!is.list(x)) stop(sprintf("An argument of class %s cannot be carried over.", class(x)[1L]))
  list(kind = "list", items = lapply(unclass(x), described, NULL, site))
}

# The value of an argument that R has evaluated before. A bare name may be a column's, as in
# roc(d, outcome, marker).
peek <- function(code, env) {
  if (!is.symbol(code) || startsWith(name <- as.character(code), "..")) return(eval(code, env))
  get0(name, env, ifnotfound = name)
}

# NULL means that the call is of no interest, as summary() of a data frame is.
arguments_of <- function(entry, plan, site, env, aliases, value) {
  if (entry$name == "update" && is_model(value) && !is.null(call <- stats::getCall(value))) {
    # The new fit's own call says all, and reads the data as they stand now.
    head <- call[[1L]]
    real <- if (is.symbol(head)) get(one_line(head), env, mode = "function") else eval(head, env)
    name <- function_name(real, head)
    words <<- union(words, name)
    entry <- if (is_stand_in(real)) body(real)[[2L]] else entry_for(name, real)
    if (is.null(entry)) stop(sprintf("%s() has no port.", name))
    plan <- plan_for(entry, call, env)
    given <- if (entry$covered) arguments_of(entry, plan, site, env, NULL, value)
    given$seen <- NULL
    given$plan <- plan$id
    return(given)
  }
  codes <- plan$codes
  values <- vector("list", length(codes))
  looked_at <- rep(TRUE, length(codes))
  if (!is.null(aliases)) {
    values[plan$aliased] <- aliases
    looked_at[plan$aliased] <- FALSE
  }
  looked_at[plan$in_data] <- FALSE
  formula <- if (plan$fits) match("formula", plan$labels, 1L) else 1L
  for (place in which(looked_at)) {
    may_be_held <- identical(place, plan$table) && plan$fits && is.call(codes[[place]])
    held <- if (may_be_held && length(plan$in_data) == 0L) table_held(value, values[[formula]])
    values[place] <- list(if (is.null(held)) peek(codes[[place]], env) else held)
  }

  if (plan$fits && is.character(values[[formula]])) {
    values[[formula]] <- stats::as.formula(values[[formula]], env)
  }
  first <- if (length(values) > 0L) values[[formula]]
  is_fit <- inherits(first, "formula") && !inherits(value, "emmlf")
  if (entry$generic && (is_fit || !(is.object(first) && follows_a_model(first)))) return(NULL)
  if (is_fit) return(fit_arguments(plan, site, values, formula, env, value))

  for (place in plan$in_data) values[place] <- list(eval(codes[[place]], env))
  parent <- if (is.object(first)) origin_of(first)
  is_simple <- !is.null(parent) && !any(vapply(values, is.data.frame, NA))
  seen <- if (is_simple) list(values = values, first = 1L)
  if (!is.null(parent)) values <- with_computed(values, computed_for[[as.character(parent)]])
  for (place in seq_along(values)) {
    values[place] <- list(
      if (place == 1L && !is.null(parent)) list(kind = "made", id = parent)
      else described(values[[place]], codes[[place]], site)
    )
  }
  list(
    plan = plan$id, values = values, parent = parent, seen = seen,
    followed = if (is.object(first)) first
  )
}

follows_a_model <- function(x) !is.data.frame(x) && (is_model(x) || !is.null(origin_of(x)))

# New data get the columns that R computed for the fit.
with_computed <- function(values, computed) {
  if (is.null(computed)) return(values)
  for (place in which(vapply(values, is.data.frame, NA))) {
    for (name in names(computed)) {
      column <- eval(computed[[name]]$code, values[[place]], computed[[name]]$env)
      if (NROW(column) == nrow(values[[place]])) values[[place]][[name]] <- as_column(column)
    }
  }
  values
}

fit_arguments <- function(plan, site, values, formula, env, value) {
  table <- plan$table
  if (is.na(table)) { # as in t.test(y ~ g, d), where only the method names its arguments
    table <- Position(is.data.frame, values)
  }
  data <- if (!is.na(table)) values[[table]]
  if (is.matrix(data) || is.table(data)) data <- as.data.frame(data)
  parameters <- if (inherits(value, "nls")) names(stats::coef(value))
  model <- portable_model(
    values[[formula]], data, plan$codes[plan$in_data], plan$labels[plan$in_data], parameters, env
  )
  if (is.na(table)) table <- length(values) + 1L
  seen <- if (!is.null(model$sources)) {
    list(
      values = values, first = formula, table = table,
      shape = list(bare(values[[formula]]), names(data)),
      columns_code = as.call(c(list, model$sources))
    )
  }
  for (place in seq_along(values)) {
    if (place != formula && !identical(place, table)) {
      values[place] <- list(described(values[[place]], plan$codes[[place]], site))
    }
  }
  values[[formula]] <- list(kind = "formula", text = model$formula)
  values[plan$in_data] <- model$in_data
  values[[table]] <- table_of(model$columns)
  list(
    plan = plan$id, values = values, fits = c(formula, table), computed = model$computed,
    seen = seen
  )
}
