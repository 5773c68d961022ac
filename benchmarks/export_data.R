# Export data sets from R's packages as NAME.csv, with their column types in columns/NAME.json.
#
#   Rscript benchmarks/export_data.R                         the bundled sets, into data/
#   Rscript benchmarks/export_data.R FOLDER PACKAGE NAME     one other set, into FOLDER

BUNDLED <- list(
  lme4 = c(
    "Arabidopsis", "cake", "cbpp", "Dyestuff", "Dyestuff2", "grouseticks", "Pastes",
    "Penicillin", "sleepstudy", "VerbAgg"
  ),
  cAIC4 = c("guWahbaData", "Zambia"),
  glmmTMB = c("Owls", "Salamanders"),
  HSAUR3 = "toenail",
  MASS = c("bacteria", "epil"),
  mlmRev = c("Chem97", "Contraception", "Early", "Exam", "Hsb82", "Mmmec", "Oxboys", "ScotsSec"),
  nlme = c(
    "BodyWeight", "Dialyzer", "ergoStool", "Machines", "Oats", "Orthodont", "Ovary", "Oxide",
    "Pixel"
  )
)

# Fifteen digits where they give back the same double, and seventeen where they do not.
# The JSON parser does the reading because, unlike as.numeric, it rounds correctly.
exact_text <- function(x) {
  short <- sprintf("%.15g", x)
  read_back <- jsonlite::fromJSON(paste0("[", paste(short, collapse = ","), "]"))
  ifelse(read_back == x, short, sprintf("%.17g", x))
}

column_text <- function(x) if (is.double(x)) exact_text(x) else as.character(x)

column_type <- function(x) {
  if (is.factor(x)) {
    list(type = "factor", ordered = is.ordered(x), levels = I(levels(x)))
  } else {
    list(type = typeof(x))
  }
}

packaged <- function(package, name) {
  loaded <- new.env()
  data(list = name, package = package, envir = loaded)
  loaded[[name]]
}

export <- function(folder, name, frame) {
  columns <- c(frame)
  text <- as.data.frame(lapply(columns, column_text))
  stopifnot(!anyNA(columns, recursive = TRUE), !any(grepl('[,"]', unlist(text))))

  dir.create(file.path(folder, "columns"), showWarnings = FALSE, recursive = TRUE)
  write.csv(text, file.path(folder, paste0(name, ".csv")), row.names = FALSE, quote = FALSE)
  jsonlite::write_json(
    lapply(columns, column_type), file.path(folder, "columns", paste0(name, ".json")),
    auto_unbox = TRUE
  )
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) > 0) {
  export(arguments[1], arguments[3], packaged(arguments[2], arguments[3]))
} else {
  for (package in names(BUNDLED)) {
    for (name in BUNDLED[[package]]) export("data", name, packaged(package, name))
  }
  source("benchmarks/fixtures/gu_wahba_grouped.R")
  export("data", "guWahbaGrouped", gu_wahba_grouped())
}
