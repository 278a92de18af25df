# dtr.risks with 33 rules and no formula, in turns with version 1.1, and on ten million patients.
# DTR_ROWS picks among the rows at the end of this file.
source("test/bench/lib/jobs.R")
source("test/bench/lib/release.R")

job <- function(resamples) {
  sprintf("SELECT * FROM dtr.risks(dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage}'),
             thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', bootstraps => %d)", resamples)
}

# The two may choose other formulas, and do not draw the same resamples.
check_agreement <- function(now, before) {
  both <- merge(now, before, by = c("horizon", "outcome", "regime", "measure"))
  both <- both[both$measure == "risk" & both$outcome == "death", ]
  gap <- median(abs(both$estimate.x - both$estimate.y) / both$std_error.y)
  ratio <- median(both$std_error.x / both$std_error.y)
  check("the risks of death agree, and so do their standard errors", gap <= 0.5 && abs(ratio - 1) <= 0.15,
        sprintf("median gap: %.2f standard errors; median ratio: %.2f", gap, ratio))
}

beside_release <- function(patients, turns) {
  what <- paste(count_text(patients), "patients")
  simulate_clinic("clinic", scaled(patients), kind = "guideline")
  now <- before <- list()
  for (turn in seq_len(setting("DTR_TURNS", turns))) {
    now[[turn]] <- run_watched(job(bootstraps))
    before[[turn]] <- under_release(what, run_watched(job(bootstraps)), "1.1")
    if (length(before) < turn) return()
  }
  check_agreement(now[[1]]$rows, before[[1]]$rows)
  report_speed(what, least_seconds(now), least_seconds(before), 2, peer = "1.1")
  cat(sprintf("       %.0f MB; 1.1 %.0f MB\n", now[[1]]$megabytes, before[[1]]$megabytes))
}

fifth_of_million <- function() beside_release(2e5, 2)
million <- function() beside_release(1e6, 1)

ten_million <- function() {
  simulate_clinic("clinic", scaled(1e6), kind = "guideline")
  report_ten_million("dtr.risks, 40 resamples", job(40), run_watched(job(40)))
}

run_rows(c("fifth_of_million", "million", "ten_million"))
finish()
