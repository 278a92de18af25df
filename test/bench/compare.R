# The whole analysis beside the same job in R. dtr's time includes reading its tables; R's does not.
source("test/bench/lib/jobs.R")
source("test/bench/peer/pipeline.R")

# The R script knows two stages and takes an outcome of 0 for a death. It models every visit that it is given, where
# dtr stops at the last horizon plus the outcome window.
simulate_clinic("clinic", scaled(1962))
psql("UPDATE clinic.patients SET stage = CASE stage WHEN 'C' THEN 'severe' ELSE 'mild' END",
     "UPDATE clinic.visits SET cd4 = 1 WHERE cd4 = 0",
     "DELETE FROM clinic.visits WHERE cd4 IS NULL OR visit_time > 730 + 180", "VACUUM ANALYZE")
patients <- as.data.table(query("SELECT * FROM clinic.patients ORDER BY patient_id"))
visits <- as.data.table(query("SELECT patient_id, visit_time, cd4 FROM clinic.visits ORDER BY 1, 2"))
cat(sprintf("%d patients, %d visits, %d resamples, %d imputations, %d cores\n",
            nrow(patients), nrow(visits), bootstraps, imputations, detectCores()))

plain <- compare_sql("clinic", stated_models)
r_seconds <- system.time(in_r <- run_pipeline(patients, visits, bootstraps, imputations))[["elapsed"]]
both <- merge(in_r, query(plain), by = c("horizon", "threshold", "measure"), suffixes = c("_r", ""))
check("both sides estimate the same things", nrow(both) == nrow(in_r), sprintf("%d estimates", nrow(both)))

# Each side draws its own imputations. R also holds the variance components fixed, hence the tenth.
gap <- both[, abs(estimate - estimate_r)]
allowed <- both[, 4 * sqrt(2 * between / imputations) + std_error / 10]
error_ratio <- both[threshold > -Inf, .(ratio = median(std_error / std_error_r)), by = .(horizon, measure)]$ratio
gaps <- sprintf("largest gap: %.2f standard errors", max(gap / both$std_error))
ratios <- sprintf("median ratios by measure: %.2f to %.2f", min(error_ratio), max(error_ratio))
if (full_size()) {
  check("estimates agree within Monte Carlo error", all(gap <= allowed), gaps)
  check("standard errors agree within a fifth", all(abs(error_ratio - 1) <= 0.2), ratios)
} else {
  cat(sprintf("shrunk %s; %s\n", gaps, ratios))
}

seconds <- time_sql(plain, 7)
report_speed("the job", seconds, r_seconds, 200)

saving <- time_sql(compare_sql("clinic", "save_to => 'results'"), 5)
report_figure("default formulas and save_to", saving / seconds, "times the job", at_most = 3,
              detail = sprintf("dtr %.3f s", saving))

calibrating <- time_sql(compare_sql("clinic", stated_models, "calibrate => true"), 5)
report_figure("calibrate => true", calibrating / seconds, "times the job", at_most = 6,
              detail = sprintf("dtr %.3f s", calibrating))

refitting <- compare_sql("clinic", stated_models, "inference => 'bootstrap'", n_imputations = 2)
report_speed("inference => 'bootstrap', against R's plain job", time_sql(refitting), r_seconds, 20)

likelihood <- compare_sql("clinic", stated_models, "joint_fit => 'likelihood'")
report_speed("joint_fit => 'likelihood', against R's plain job", time_sql(likelihood), r_seconds, 10)
finish()
