# For each problem in a JSON file: lme4's own fit, lme4's criterion at our estimates, the lowest
# that lme4's optimiser gets from there, and cAIC4's df for the model and for our reduction of it.
# Prints one line of JSON for each.

suppressPackageStartupMessages({
  library(lme4)
  library(cAIC4)
})

tight <- list(rhoend = 1e-10, maxfun = 1e5)
lmer_control <- lmerControl("bobyqa", optCtrl = tight, calc.derivs = FALSE)
glmer_control <- glmerControl("bobyqa", optCtrl = tight[2], tolPwrss = 1e-13, calc.derivs = FALSE)

quietly <- function(value) {
  tryCatch(suppressMessages(suppressWarnings(value)), error = function(failure) NULL)
}

examine <- function(problem) {
  assign("frame", as.data.frame(problem$frame), globalenv()) # global, because cAIC4 refits from the call
  call <- list(formula = as.formula(problem$formula, env = globalenv()), data = quote(frame))
  if (!problem$plain) call <- c(call, list(weights = quote(w), offset = quote(o)))
  gaussian <- problem$family == "gaussian"
  fit_with <- function(...) {
    if (gaussian) do.call("lmer", c(call, list(REML = problem$reml, control = lmer_control, ...)))
    else do.call("glmer", c(call, list(family = problem$family, control = glmer_control, ...)))
  }

  fit <- quietly(fit_with())
  criterion <- quietly(fit_with(devFunOnly = TRUE))
  ours <- problem$estimates
  nearby <- list(rhobeg = 1e-3, rhoend = 1e-7, maxfun = 40 * length(ours))
  polished <- quietly(
    if (length(ours) == 1) optimize(criterion, ours + c(-0.02, 0.02))$objective
    else minqa::bobyqa(ours, criterion, control = nearby)$fval
  )
  df_of <- function(formula) {
    call$formula <<- as.formula(formula, env = globalenv())
    if (gaussian && problem$plain) quietly(cAIC(fit_with())$df)
  }
  list(
    criterion = if (!is.null(fit)) -2 * c(logLik(fit)),
    at_ours = quietly(criterion(ours)), polished = polished,
    df = df_of(problem$formula), reduced_df = df_of(problem$reduced)
  )
}

problems <- jsonlite::read_json(commandArgs(TRUE), simplifyVector = TRUE, simplifyDataFrame = FALSE)
for (problem in problems) {
  cat(jsonlite::toJSON(examine(problem), auto_unbox = TRUE, digits = NA, null = "null"), "\n")
}
