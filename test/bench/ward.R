# The default call on 30,000 stays in intensive care, in turns with version 1.1. Most of it is the search for a formula.
source("test/bench/lib/jobs.R")
source("test/bench/lib/cohorts.R")
source("test/bench/lib/release.R")

job <- sprintf("SELECT * FROM dtr.risks(
  dtr.cohort('ward.stays', 'ward.visits', marker => 'hb', covariates => '{site,age,apache,lactate}',
             events => '{bleed,discharge}'), '{7,8,9}', '{28}', grace => 0.5, bootstraps => %d)", bootstraps)

simulate_ward(scaled(30000))
now <- before <- list()
for (turn in seq_len(setting("DTR_TURNS", 3))) {
  now[[turn]] <- run_watched(job)
  before[[turn]] <- under_release("the ward", run_watched(job), "1.1")
  if (length(before) < turn) finish()
}
risks <- subset(merge(now[[1]]$rows, before[[1]]$rows, by = c("regime", "outcome", "measure")), measure == "risk")
# Under never, the risk of treatment and its error are both 0.
gaps <- with(risks, ifelse(estimate.x == estimate.y, 0, abs(estimate.x - estimate.y) / std_error.y))
check("the risks are within 0.5 standard errors of 1.1's", length(gaps) > 0 && all(gaps <= 0.5),
      sprintf("largest gap of %d: %.2f", length(gaps), max(gaps)))
report_speed("the ward", least_seconds(now), least_seconds(before), 6, peer = "1.1")
finish()
