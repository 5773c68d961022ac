# The worker that times R, at its default settings, on one job from measurement.py.

suppressPackageStartupMessages({
  library(lme4)
  library(cAIC4)
})

job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE))

frame <- get(data(list = job$data, package = job$package))
for (column in job$centred) {
  values <- as.numeric(as.character(frame[[column]]))
  frame[[column]] <- values - mean(values)
}

fit_model <- function() {
  formula <- as.formula(job$formula, env = globalenv())
  if (job$family == "gaussian") lmer(formula, frame) else glmer(formula, frame, job$family)
}

bernoulli_caic <- function(fit) {
  y <- getME(fit, "y")
  mu <- fitted(fit)
  flipped <- sapply(seq_along(y), function(i) {
    qlogis(fitted(refit(fit, newresp = replace(y, i, 1 - y[i])))[[i]])
  })
  df <- sum(mu * (1 - mu) * (2 * y - 1) * (qlogis(mu) - flipped))
  -2 * sum(dbinom(y, 1, mu, log = TRUE)) + 2 * df
}

answer_from <- switch(job$program,
  "lme4" = function(fit) -2 * c(logLik(fit)),
  "cAIC4" = function(fit) cAIC(fit)$caic,
  "refit-loop" = bernoulli_caic
)

now <- function() as.numeric(Sys.time())

run_once <- function() {
  start <- now()
  fit <- fit_model()
  if (job$task == "caic") start <- now()
  answer <- answer_from(fit)
  list(seconds = now() - start, answer = answer)
}

# Linux reports it; elsewhere it is unknown.
peak_bytes <- function() {
  if (!file.exists("/proc/self/status")) return(NaN)
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("[^0-9]", "", line))
}

# A small model warms R up, since a first run of the real task can take a minute.
invisible(cAIC(lmer(Yield ~ 1 + (1 | Batch), Dyestuff)))
invisible(fit_model())

times <- numeric()
deadline <- now() + job$repeat_seconds
while (length(times) == 0 || now() < deadline) {
  run <- run_once()
  times <- c(times, run$seconds)
}
cat(sprintf(
  '{"seconds": %.17g, "peak_bytes": %.0f, "answer": %.17g}\n',
  median(times), peak_bytes(), run$answer
))
