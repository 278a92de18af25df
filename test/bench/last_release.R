# Jobs that the last release could do, timed in turns with it. None may be a tenth slower or larger.
source("test/bench/lib/jobs.R")
source("test/bench/lib/release.R")

turns <- setting("DTR_TURNS", 3)
risks <- function(...) {
  sprintf("SELECT * FROM dtr.risks(
             dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage}', events => '{illness}'),
             thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', %s)",
          toString(c(sprintf("bootstraps => %d", bootstraps), ...)))
}
risks_models <- "weight_model => 'sqrt(cd4) + age + I(cd4 < 350 OR illness) * since(cd4)',
                 dropout_model => 'illness + treated + age'"

in_turns <- function(what, statement) {
  now <- before <- list()
  for (turn in seq_len(turns)) {
    now[[turn]] <- run_watched(statement)
    before[[turn]] <- under_release(what, run_watched(statement), "1.1")
    if (length(before) < turn) return()
  }
  # Noise only adds to a time, while sampling can only miss a peak of memory.
  best <- function(runs, figure) (if (figure == "seconds") min else max)(vapply(runs, `[[`, 0, figure))
  for (figure in c("seconds", "megabytes")) {
    report_figure(paste0(what, ": ", figure), 100 * best(now, figure) / best(before, figure), "% of 1.1's",
                  at_most = 110, detail = sprintf("%.1f against %.1f", best(now, figure), best(before, figure)))
  }
}

simulate_clinic("clinic", scaled(1e5), kind = "illness")
in_turns("dtr.compare", compare_sql("clinic", stated_models))
in_turns("dtr.risks", risks(risks_models))
simulate_clinic("clinic", scaled(3e4), kind = "illness", timestamps = TRUE)
in_turns("timestamps, dtr.compare, default formulas", compare_sql("clinic"))
in_turns("timestamps, dtr.risks, default formulas", risks())
simulate_clinic("clinic", scaled(1e4), kind = "illness")
in_turns("dtr.compare, calibrated", compare_sql("clinic", stated_models, "calibrate => true"))
in_turns("dtr.risks, calibrated", risks(risks_models, "calibrate => true"))
finish()
