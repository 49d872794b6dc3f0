# Recording one call.

IN_DATA <- c("subset", "weights", "offset", "id", "waves", "cluster", "etastart", "mustart")
TABLES <- c("data", "dataset")
TESTS <- c("htest", "pairwise.htest", "power.htest", "glht")
REBUILT <- listed("rebuilt")

busy <- FALSE # within a recorded call, whose own calls are not the user's
peeking <- FALSE # looking at its arguments afterwards

is_formula_code <- function(code) is.call(code) && identical(code[[1L]], quote(`~`))

# The call with ..1, ..2 in place of its dots.
with_dots <- function(call, env) {
  place <- match("...", as.character(lapply(call, function(part) if (is.symbol(part)) part)))
  if (is.na(place)) return(call)
  passed <- as.list(eval(quote(substitute(list(...))), env))[-1L]
  passed[] <- lapply(sprintf("..%d", seq_along(passed)), as.name)
  parts <- as.list(call)
  structure(as.call(append(parts[-place], passed, place - 1L)), srcref = attr(call, "srcref"))
}

# What is the same each time that a call is made: its arguments' names, and how to get their values.
#
# An argument that is itself a call must run only once. So it is evaluated first, and the function
# gets an alias: a variable whose name is the argument's text, which keeps printed labels as they
# were. A fitting function evaluates its own call, and so gets that unchanged.
new_plan <- function(entry, call, full) {
  codes <- as.list(full)[-1L]
  numbered <- as.call(c(full[[1L]], structure(as.list(seq_along(codes)), names = names(codes))))
  matched <- as.list(match.call(entry$real, numbered, envir = emptyenv()))[-1L]
  matched <- Filter(function(place) !identical(codes[[place]], quote(expr = )), matched)
  codes <- unname(codes[unlist(matched)])
  labels <- if (is.null(names(matched))) character(length(codes)) else names(matched)
  first <- seq_along(codes) == 1L & labels == names(formals(entry$real))[1L]
  formulas <- vapply(codes, is_formula_code, NA)
  fits <- identical(names(formals(entry$real))[1L], "formula") || any(formulas[1L], na.rm = TRUE) ||
    "formula" %in% labels && entry$name != "update"
  aliased <- vapply(codes, is.call, NA) & !formulas & !labels %in% c(IN_DATA, TABLES) & !fits &
    (first | entry$name != "update")
  texts <- vapply(codes, function(code) {
    if (is.language(code)) deparse(code, 500L, nlines = 1L) else ""
  }, "")
  aliases <- make.unique(texts[aliased], " ")
  for (number in seq_along(aliases)) {
    code <- codes[aliased][[number]]
    place <- Position(function(part) identical(part, code), as.list(call)[-1L])
    call[[place + 1L]] <- as.name(aliases[number])
  }
  symbols <- vapply(codes, is.symbol, NA)
  plan <- list2env(list(
    id = next_id(), call = call, codes = codes, labels = labels, fits = fits,
    aliased = which(aliased), aliases = aliases, in_data = which(labels %in% IN_DATA),
    table = match(TRUE, labels %in% TABLES),
    aliases_code = if (any(aliased)) as.call(c(list, structure(codes[aliased], names = aliases))),
    # Without a formula, the call can as well run in an environment that holds the function.
    binding = if (!fits && !any(formulas) && entry$generic && is.symbol(call[[1L]])) {
      structure(list(entry$real), names = as.character(call[[1L]]))
    },
    # These may be promises of fits, which must be recorded before this call starts.
    forced = vapply(codes[symbols & (first | labels %in% c("", "data"))], as.character, "")
  ))
  emit(list(
    kind = "plan", id = plan$id, name = entry$name, package = entry$package,
    covered = entry$covered, labels = ifelse(first, "", labels), texts = texts
  ))
  plan
}

plan_for <- function(entry, call, env) {
  full <- if ("..." %in% all.names(call, functions = FALSE)) with_dots(call, env) else call
  plan <- look_up(entry$plans, full)
  if (is.null(plan)) {
    plan <- uncompiled(new_plan(entry, call, full))
    # A call that do.call() built holds its data, and is never seen again.
    if (!any(vapply(plan$codes, is.list, NA))) enter(entry$plans, full, plan)
  }
  plan
}

intercept <- function(entry, call, env) {
  if (busy) {
    if (!(peeking && entry$control)) return(run_real(entry, call, env))
    on.exit(busy <<- peeking <<- TRUE)
    busy <<- peeking <<- FALSE
  }
  plan <- look_up(entry$plans, call)
  if (is.null(plan)) plan <- plan_for(entry, call, env)
  site <- plan$site
  if (is.null(site)) site <- site_in_loop(entry, plan, call, env, sys.parent())
  if (is.null(site)) return(run_real(entry, call, env))
  steady <- plan$steady
  if (!is.null(steady) && steady$site$id == site$id) {
    if (is.null(steady$table)) return(follow_again(entry, steady, env))
    if (length(plan$forced) > 0L) eval(steady$forced_code, env)
  } else {
    steady <- NULL
    for (name in plan$forced) peek(as.name(name), env)
    if (!entry$covered) return(watch(entry, plan, site, call, env))
  }
  aliases <- if (!is.null(plan$aliases_code)) eval(plan$aliases_code, env)
  run_and_record(entry, plan, site, env, aliases, steady)
}

run_and_record <- function(entry, plan, site, env, aliases, steady = NULL) {
  busy <<- TRUE
  on.exit(busy <<- peeking <<- FALSE)
  before <- .GlobalEnv$.Random.seed
  outcome <- withVisible(run_real(entry, plan$call, env, aliases))
  after <- .GlobalEnv$.Random.seed

  # Looking at the arguments again must draw the same random numbers, and then leave no trace.
  peeking <<- TRUE
  random <- !identical(before, after)
  if (random) set_random_state(before)
  if (is.null(steady) || !fitted_again(steady, env, aliases, outcome$value)) {
    if (random) set_random_state(before)
    uncompiled(record_call(entry, plan, site, env, aliases, outcome, random))
  }
  set_random_state(after)
  if (outcome$visible) outcome$value else invisible(outcome$value)
}

set_random_state <- function(seed) if (!is.null(seed)) assign(".Random.seed", seed, globalenv())

record_call <- function(entry, plan, site, env, aliases, outcome, random) {
  seed <- .GlobalEnv$.Random.seed
  value <- outcome$value
  given <- tryCatch(
    arguments_of(entry, plan, site, env, aliases, value),
    error = function(e) list(plan = plan$id, obstacle = conditionMessage(e))
  )
  if (is.null(given)) return()
  # Random numbers that only made the data are no part of the method.
  random <- random && identical(seed, .GlobalEnv$.Random.seed) && is.null(table_held(value, ~1))
  if (is.null(value)) value <- given$followed # summary() of an elrm fit only prints that fit
  seen <- given$seen
  given$followed <- given$seen <- NULL
  id <- next_id()
  site$calls <- site$calls + 1L
  in_loop <- site$calls > CALLS_IN_FULL
  numbers <- numbers_of(value, if (in_loop) NOT_COMPARED_IN_LOOPS else NOT_COMPARED)
  helper <- entry$control || is_setting(value)
  emit(list(
    kind = "call", id = id, site = site$id, statement = statement, given = given,
    random = random, helper = helper, numbers = numbers,
    options = if (!is.null(given$fits)) .Options[c("contrasts", "na.action")]
  ))
  if (length(given$computed) > 0L) computed_for[[as.character(id)]] <- given$computed
  remember(value, id, given$parent)
  # A loop whose calls keep changing is left to this longer way.
  may_settle <- in_loop && site$calls < 20L * CALLS_IN_FULL && !helper && !by_reference
  plan$steady <- if (may_settle && !is.null(seen)) {
    seen <- c(seen, list(id = id, site = site))
    tryCatch(steady_state(plan, given, seen, outcome, numbers), error = function(e) NULL)
  }
}

# What only serves as an argument of another call, or is an alias() that found nothing.
is_setting <- function(x) {
  is.function(x) || is.language(x) || is.character(x) || identical(names(x), "Model") ||
    inherits(x, c("mcp", "mmm", "mlf", "emmlf", "family"))
}

is_model <- function(x) {
  if (isS4(x)) return(any(c("call", "Call", "coef") %in% names(attributes(x))))
  is.object(x) && typeof(x) == "list" && !is.data.frame(x) &&
    (inherits(x, TESTS) || any(c("call", "coefficients", "coef") %in% names(x)))
}

is_rebuilt <- function(x) is.object(x) && class(x)[1L] %in% REBUILT

# Runs a function that has no port, and lists it if it gave a model, a test or a fit's figures.
watch <- function(entry, plan, site, call, env) {
  earlier <- count
  outcome <- withVisible(run_real(entry, call, env))
  value <- outcome$value
  follows_a_fit <- function() {
    is_fit <- function(code) {
      if (is.symbol(code)) return(is_model(get0(as.character(code), env)))
      is.call(code) && !is_formula_code(code) && count > earlier
    }
    has_numbers <- is.numeric(value) || is.list(value) || isS4(value)
    has_numbers && !inherits(value, "gg") &&
      tryCatch(any(vapply(plan$codes, is_fit, NA)), error = function(e) FALSE)
  }
  if (is_model(value) || inherits(value, "anova") || follows_a_fit()) {
    id <- next_id()
    emit(list(
      kind = "call", id = id, site = site$id, statement = statement,
      given = list(plan = plan$id)
    ))
    if (is.object(value) && !is_rebuilt(value)) remember(value, id)
  }
  if (outcome$visible) value else invisible(value)
}

# Records a model that no recorded call made: it was read from a file, altered, or made by a
# package. Python rebuilds it from its model frame if it can.
adopt <- function(x, site) {
  id <- next_id()
  fit <- if (is_rebuilt(x)) x[!names(x) %in% c("qr", "data"[!is.null(x[["model"]])])]
  if (!is.null(fit$family)) fit$family <- fit$family[c("family", "link")]
  emit(list(
    kind = "found", id = id, site = site$id, statement = statement, class = class(x)[1L],
    fit = if (!is.null(fit)) structure(fit, class = class(x))
  ))
  remember(x, id)
  id
}
