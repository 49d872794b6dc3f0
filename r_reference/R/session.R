# Every call from Python goes through run_guarded(), which gives R the settings that the adapters
# assume and puts back what it found: the embedded R may be shared with the user's own rpy2 code.

use_utf8 <- function() {
  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
}

# Sorts text as in an English locale, and returns a function that undoes this.
use_english_collation <- function() {
  if (capabilities("ICU")) {
    before <- icuGetCollate("valid")
    icuSetCollate(locale = "en_US")
    before <- switch(before, unknown = , "ICU not in use" = "none", before)
    return(function() icuSetCollate(locale = before))
  }
  before <- Sys.getlocale("LC_COLLATE")
  suppressWarnings(Sys.setlocale("LC_COLLATE", "en_US.UTF-8"))
  function() Sys.setlocale("LC_COLLATE", before)
}

# Returns a function that undoes the settings.
use_settings <- function() {
  use_utf8()
  restore_collation <- use_english_collation()
  seed <- globalenv()$.Random.seed
  before <- options(
    contrasts = c(unordered = "contr.treatment", ordered = "contr.poly"),
    na.action = "na.omit", OutDec = ".", scipen = 0, digits = 7, warn = 0
  )
  function() {
    options(before)
    restore_collation()
    assign(".Random.seed", seed, envir = globalenv())
    if (is.null(seed)) rm(".Random.seed", envir = globalenv())
  }
}

run_guarded <- function(script, name, arguments) {
  restore <- use_settings()
  complaints <- textConnection(NULL, "w")
  sink(complaints, type = "message")
  on.exit({
    sink(type = "message")
    close(complaints)
    restore()
  })
  value <- error <- missing_package <- NULL
  warnings <- messages <- character()
  keep_warning <- function(condition) {
    warnings <<- c(warnings, trimws(conditionMessage(condition)))
    tryInvokeRestart("muffleWarning")
  }
  keep_message <- function(condition) {
    messages <<- c(messages, trimws(conditionMessage(condition)))
    tryInvokeRestart("muffleMessage")
  }
  keep_error <- function(condition) {
    error <<- scalar(trimws(conditionMessage(condition)))
    if (inherits(condition, "packageNotFoundError")) missing_package <<- scalar(condition$package)
    NULL
  }
  scalar <- get("scalar", script)
  printed <- utils::capture.output({
    started <- Sys.time()
    value <- tryCatch(
      withCallingHandlers(
        do.call(name, arguments, envir = script),
        warning = keep_warning, message = keep_message
      ),
      error = keep_error
    )
    seconds <- as.numeric(Sys.time()) - as.numeric(started)
  })
  list(
    value = value, error = error, missing_package = missing_package, warnings = warnings,
    printed = c(printed, messages, textConnectionValue(complaints)), seconds = scalar(seconds)
  )
}
