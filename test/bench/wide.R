# What more sites, and more diagnoses, cost the default models of dtr.risks on the same number of patients.
source("test/lib/common.R")
source("test/lib/claims_clinic.R")

patients <- scaled(20000)
effects <- rep(0.3, 10)

seconds_with <- function(diagnoses, sites) {
  set.seed(1)
  clinic <- claims_clinic(diagnoses, effects, effects, sites = sites, site_spread = 0.4)
  load_claims(clinic, patients)
  time_sql(sprintf("SELECT * FROM dtr.risks(%s, '{350}', '{%d}', grace => 0, bootstraps => 50)",
                   claims_cohort(c(diagnosis_names(clinic), "site")), horizon),
           times = setting("DTR_TURNS", 3), before = "SET max_parallel_workers_per_gather = 0")
}

report_growth <- function(what, few, many, at_most) {
  report_figure(what, many / few, "times as long", at_most = at_most, detail = sprintf("%.2f s and %.2f s", many, few))
}

report_growth("1,000 sites against 100", seconds_with(10, 100), seconds_with(10, 1000), 2)
report_growth("1,000 diagnoses against 100", seconds_with(100, 100), seconds_with(1000, 100), 10)
finish()
