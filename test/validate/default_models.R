# Default formulas against the truth of two simulated cohorts with stops, restarts and repeated doses. Each risk of
# death must be within 3.5 standard errors of its truth, or fail a check.
#   DTR_RESAMPLES  for the standard errors (100)
source("test/lib/common.R")

farthest <- 3.5
shared <- "../shared/data"
if (!all(dir.exists(file.path(shared, c("ward", "pharmacy"))))) {
  cat("skipped: the ward and the pharmacy are not in ../shared/data\n")
  finish()
}

study <- function(name, cohort, truth, horizon) {
  psql(paste("\\cd", file.path(shared, name)), "\\i load.sql")
  seconds <- system.time(found <- query(sprintf(
    "SELECT regime, estimate, std_error, effective_n, note
     FROM dtr.risks(%s, rules => ARRAY[%s], horizons => '{%g}', bootstraps => %d, save_to => '%s_run')
     WHERE outcome = 'death' AND measure = 'risk'",
    cohort, toString(sprintf("'%s'", truth$regime)), horizon, setting("DTR_RESAMPLES", 100), name
  )))[["elapsed"]]
  failed <- query(sprintf("SELECT regime, check_name AS name FROM %s_run.checks WHERE verdict = 'fail'", name))
  rows <- cbind(truth, found[match(truth$regime, found$regime), -1])
  rows$distance <- (rows$estimate - rows$death) / rows$std_error
  rows$failed <- vapply(rows$regime, function(rule) {
    toString(unique(failed$name[is.na(failed$regime) | failed$regime == rule]))
  }, "")
  formulas <- query(sprintf("SELECT weight_model, dropout_model FROM %s_run.runs", name))
  writeLines(c(strsplit(formulas$weight_model, "; ")[[1]], paste("drop-out ~", formulas$dropout_model)))
  writeLines(with(rows, sprintf("%+5.1f SE  %.4f (truth %.4f, effective n %5.0f)  %s%s", distance, estimate, death,
                                effective_n, regime, ifelse(failed == "", "", paste0("  [", failed, "]")))))
  check_cells(paste0(name, ": near the truth, or a check fails"),
              with(rows, regime[!(abs(distance) <= farthest) %in% TRUE & failed == ""]),
              sprintf("%d of %d are near; %d fail a check; %.0f s", sum(abs(rows$distance) <= farthest, na.rm = TRUE),
                      nrow(rows), sum(rows$failed != ""), seconds))
}

# The ward's truth is a table in the README of the data.
ward <- grep("^[|] `(usual care|start when)", readLines(file.path(shared, "README.md")), value = TRUE)
ward <- read.table(text = gsub("`", "", ward), sep = "|", strip.white = TRUE)
stopifnot(nrow(ward) == 6)
study("ward", "dtr.with_treatments(
                 dtr.cohort('ward.stays', 'ward.visits', marker => 'hb', covariates => '{site,age,apache,lactate}',
                            events => '{bleed,discharge}'), 'ward.transfusions', start => 'given')",
      data.frame(regime = ward[[2]], death = ward[[3]]), 28)

study("pharmacy", "dtr.with_treatments(
                     dtr.cohort('pharmacy.patients', 'pharmacy.visits', marker => 'ldl',
                                covariates => '{age,diabetes,weak}', events => '{myopathy,infarct}'),
                     'pharmacy.treatments')",
      read.csv(file.path(shared, "pharmacy", "truth.csv"))[c("regime", "death")], 540)
finish()
