# dtr.risks beside dtr.compare's job and beside cloning in R, and its time on up to a million patients.
source("test/bench/lib/jobs.R")
source("test/bench/peer/clones.R")

risks_models <- "weight_model => 'sqrt(cd4) + age + I(cd4 < 350 OR illness) * since(cd4)',
                 dropout_model => 'illness + treated + age'"

# The arguments in `...` are SQL.
risks_sql <- function(..., resamples = bootstraps) {
  sprintf("SELECT * FROM dtr.risks(
             dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage}', events => '{illness}'),
             thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', outcomes => '{%s}', %s)",
          toString(outcomes), toString(c(sprintf("bootstraps => %d", resamples), ...)))
}

simulate_clinic("clinic", scaled(2000), kind = "illness")
patients <- as.data.table(query("SELECT * FROM clinic.patients ORDER BY patient_id"))
visits <- as.data.table(query("SELECT patient_id, visit_time, cd4 FROM clinic.visits ORDER BY 1, 2"))
once <- system.time({
  study <- prepare_clones(patients, visits)
  whole <- analyse_clones(study)
})[["elapsed"]]
cat(sprintf("%d patients, %d monthly rows, %d rows of clones, %d resamples, %d cores\n", nrow(patients),
            nrow(study$rows), nrow(study$clones), bootstraps, detectCores()))

# Months blur the order of events, and the peer puts a grace period's weight on those who start in its second
# month. So the two differ by chance at any size.
ours <- as.data.table(query(risks_sql(risks_models)))[measure == "risk" & is.finite(threshold)]
gaps <- merge(ours, whole$estimates, by = c("horizon", "threshold", "outcome"))[, abs(estimate - risk) / std_error]
figures <- sprintf("%d estimates; median gap %.2f, largest %.2f", length(gaps), median(gaps), max(gaps))
if (full_size()) {
  check("the risks agree, typically within half a standard error", length(gaps) == nrow(ours) && median(gaps) <= 0.5,
        figures)
} else {
  cat(sprintf("shrunk %s\n", figures))
}

seconds <- time_sql(risks_sql(risks_models), 7)
comparing <- time_sql(compare_sql("clinic", stated_models), 7)
report_figure("dtr.risks", seconds / comparing, "times dtr.compare's job", at_most = 3,
              detail = sprintf("%.3f s and %.3f s", seconds, comparing))
cat(sprintf("       with default formulas and save_to: %.3f s\n", time_sql(risks_sql("save_to => 'results'"), 5)))

cat(sprintf("       with calibrate => true: %.3f s\n", time_sql(risks_sql(risks_models, "calibrate => true"))))

against_r <- function(what, on_each_core, ...) {
  timed <- on_each_core * detectCores()
  resampling <- system.time(resampled <- resample_clones(study, whole, timed, ...))[["elapsed"]]
  stopifnot(vapply(resampled, is.data.table, TRUE))
  report_speed(what, seconds, once + resampling * bootstraps / timed, 500,
               peer = sprintf("R, scaled from %d resamples,", timed))
}
against_r("against R, with its outcome models on the clones' rows", 1, models_on_sums = FALSE)
against_r("against R, with them on sums by rule and month", 5)

report_steps("dtr.risks, 40 resamples", c(1e4, 1e5, 1e6), risks_sql(risks_models, resamples = 40), kind = "illness")
finish()
