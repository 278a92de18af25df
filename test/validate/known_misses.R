# The list of known misses excuses what it names and nothing else. Each trial is a tiny study with made-up estimates.
source("test/lib/common.R")

# Estimates with an SD of 1 in 100 cohorts. Those of the `biased` rules are 1 too high.
tiny_study <- function(biased) {
  found <- CJ(seed = 1:100, regime = c("< 200", "< 250", "< 350"), measure = "median", horizon = 365, truth = 0,
              covered = TRUE)
  found[, estimate := qnorm((seed - 0.5) / 100) + regime %in% biased]
  judge_estimates("guideline", found, 0)
}

# Runs some code as if it were that study, and checks its exit status and a line of its output.
trial <- function(what, study, code, status, line) {
  script <- file.path(tempdir(), paste0(study, ".R"))
  writeLines(c("source('test/lib/common.R')", "library(data.table)", "source('test/validate/truth/clinics.R')",
               "source('test/validate/truth/criteria.R')", "tiny_study <-", deparse(tiny_study),
               deparse(substitute(code)), "finish()"), script)
  output <- suppressWarnings(system2("Rscript", c("--vanilla", script), stdout = TRUE, stderr = TRUE))
  if (!check(what, max(attr(output, "status"), 0) == status && any(grepl(line, output)))) writeLines(output)
}

trial("a known miss passes", "guidelines", tiny_study("< 200"), 0, "^known +guideline: bias")
trial("another cell of that check fails", "guidelines", tiny_study("< 350"), 1, "new miss: < 350, median, day 365")
trial("a line excuses one cell", "guidelines", tiny_study(c("< 200", "< 250")), 1, "new miss: < 250")
trial("and only in its own study", "rules", tiny_study("< 200"), 1, "^FAILED guideline: bias")
trial("a miss that has gone is named", "guidelines", tiny_study(NULL), 0, "^GONE +guideline: bias")
trial("as is one that was not checked", "guidelines", tiny_study(NULL), 0, "^unseen illness: bias")
trial("a check with no cells can be known", "calibration",
      check("wrong model, cohorts of 4000: the error is halved", FALSE), 0, "^known")
trial("any other fails", "calibration", check("wrong model, cohorts of 20000: the error is halved", NA), 1, "^FAILED")
finish()
