# For each problem in a JSON file, the criterion at which lmer or glmer stops at its defaults.
# Prints one line for each, which is NaN after an error.

suppressPackageStartupMessages(library(lme4))

# glmer's default inner tolerance blurs its criterion, so that is evaluated again at its estimates.
precise <- glmerControl(tolPwrss = 1e-13)

criterion <- function(problem) {
  call <- list(as.formula(problem$formula), as.data.frame(problem$frame), weights = quote(w))
  if (problem$family == "gaussian") {
    return(-2 * c(logLik(do.call("lmer", c(call, REML = problem$reml)))))
  }
  call$family <- problem$family
  estimates <- unlist(getME(do.call("glmer", call), c("theta", "beta")))
  do.call("glmer", c(call, list(control = precise, devFunOnly = TRUE)))(estimates)
}

problems <- jsonlite::read_json(commandArgs(TRUE), simplifyVector = TRUE, simplifyDataFrame = FALSE)
for (problem in problems) {
  value <- tryCatch(suppressMessages(suppressWarnings(criterion(problem))), error = function(e) NaN)
  cat(sprintf("%.8f\n", value))
}
