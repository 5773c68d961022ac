# The worker that times R, at its default settings. It reports as timing.py does.

job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE), simplifyVector = FALSE)
entry <- job$entries[[1]]

suppressPackageStartupMessages({
  library(lme4)
  if (entry$task %in% c("caic", "search")) library(cAIC4)
  if (entry$task == "search") library(gamm4)
  if (nzchar(job$r_call)) library(nlme)
  if (entry$backend == "glmmTMB") library(glmmTMB)
})

read_frame <- function(folder) {
  levels <- jsonlite::fromJSON(file.path(folder, "levels.json"))
  read_column <- function(name, labels) {
    path <- file.path(folder, paste0(name, ".bin"))
    values <- readBin(path, "double", file.size(path) / 8)
    if (length(labels) > 0) factor(labels[values + 1], labels) else values
  }
  as.data.frame(Map(read_column, names(levels), levels))
}

frame <- read_frame(entry$data)

fit_model <- function() {
  if (nzchar(job$r_call)) return(eval(str2lang(job$r_call), globalenv()))
  formula <- as.formula(job$formula, env = globalenv())
  if (entry$backend == "glmmTMB") {
    return(glmmTMB(formula, frame, job$family, REML = job$reml, sparseX = c(cond = TRUE)))
  }
  if (job$family == "gaussian") lmer(formula, frame) else glmer(formula, frame, job$family)
}

criterion <- function(fit) -2 * c(logLik(fit))

# cAIC4 1.0 ignores the flipped response of a Bernoulli model, so this loop stands in for it.
bernoulli_caic <- function(fit) {
  y <- getME(fit, "y")
  mu <- fitted(fit)
  flipped <- sapply(seq_along(y), function(i) {
    qlogis(fitted(refit(fit, newresp = replace(y, i, 1 - y[i])))[[i]])
  })
  df <- sum(mu * (1 - mu) * (2 * y - 1) * (qlogis(mu) - flipped))
  -2 * sum(dbinom(y, 1, mu, log = TRUE)) + 2 * df
}

# Does what is not timed, and returns the work that is.
setup <- function() {
  if (entry$task %in% c("caic", "refit")) fit <- fit_model()
  switch(entry$task,
    fit = function() criterion(fit_model()),
    refit = function() criterion(refit(fit, newresp = frame$newresp)),
    caic = function() if (job$family == "binomial") bernoulli_caic(fit) else cAIC(fit)$caic,
    search = function() eval(str2lang(job$search$r_call), globalenv())$bestCAIC
  )
}

now <- function() as.numeric(Sys.time())

timed <- function(work) {
  force(work)
  start <- now()
  answer <- work()
  list(seconds = now() - start, answer = answer)
}

status_bytes <- function(field) {
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("[^0-9]", "", line))
}

say <- function(message) {
  cat("\n", jsonlite::toJSON(message, auto_unbox = TRUE, digits = NA), "\n", sep = "")
  flush(stdout())
}

# A small model warms R up, since the real work may be too slow to do twice.
invisible(lmer(Yield ~ 1 + (1 | Batch), Dyestuff))

work <- setup()
baseline <- status_bytes("VmRSS")
say(list(begin = entry$label))
started <- now()
report <- c(timed(work), label = entry$label, repeats = 1)
report$peak_bytes <- status_bytes("VmHWM")
report$added_bytes <- report$peak_bytes - baseline
say(report)

times <- numeric()
while (now() - started < job$seconds * (if (length(times) < 3) 2 else 1)) {
  times <- c(times, timed(setup())$seconds)
}
if (length(times) > 0) {
  say(modifyList(report, list(seconds = median(times), repeats = length(times))))
}
