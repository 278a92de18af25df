# Thirteen strategies for two drugs, beside a plain R script with no resamples; and ten times the patients.
source("test/bench/lib/jobs.R")

folder <- "../shared/data/pharmacy"
peer <- "../shared/reference/strategies.R"
if (!dir.exists(folder)) {
  report_skip("the pharmacy job", paste(folder, "is absent"))
  quit()
}
psql(paste("\\cd", folder), "\\i load.sql", "VACUUM ANALYZE")
rules <- read.csv(file.path(folder, "truth.csv"))$regime

job <- function(schema) pharmacy_job(schema, rules, c("death", "infarct", "myopathy"))

r_seconds <- system.time(in_r <- system2("Rscript", c(peer, folder), stdout = TRUE))[["elapsed"]]
in_r <- read.csv(text = in_r)
ours <- run_watched(job("pharmacy"))
risks <- merge(ours$rows[ours$rows$measure == "risk", ], in_r, by = "regime")
gaps <- abs(risks$estimate - as.numeric(risks[cbind(seq_len(nrow(risks)), match(risks$outcome, names(risks)))]))
check("the risks are within 0.1 standard errors of R's", length(gaps) == 39 && all(gaps <= 0.1 * risks$std_error),
      sprintf("largest gap: %.3f", max(gaps / risks$std_error)))
report_speed("the pharmacy job", ours$seconds, r_seconds, 8, peer = "R, with no resamples,")

psql("CREATE SCHEMA copies",
     sprintf("CREATE TABLE copies.%1$s AS SELECT * FROM pharmacy.%1$s LIMIT 0;
              INSERT INTO copies.%1$s
              SELECT copied.* FROM generate_series(0, 9) AS k, pharmacy.%1$s AS one,
                     jsonb_populate_record(one, jsonb_build_object('patient_id', patient_id + k * 100000)) AS copied",
             c("patients", "visits", "treatments")), "VACUUM ANALYZE")
larger <- run_watched(job("copies"))
report_step("the pharmacy job", c(2e4, 2e5), c(ours$seconds, larger$seconds))
report_figure("memory there", larger$megabytes / ours$megabytes, "times as much", at_most = 13,
              detail = sprintf("%.0f MB to %.0f MB", ours$megabytes, larger$megabytes))
finish()
