# What the default outcome model adds to a job's time; and modelled risks and days on treatment beside R's.
source("test/bench/lib/jobs.R")

simulate_clinic("clinic", scaled(5000), kind = "illness")
job <- function(outcome) {
  sprintf("SELECT * FROM dtr.risks(
             dtr.cohort('clinic.patients', 'clinic.visits', 'cd4', '{age,sex,stage}', events => '{illness}'),
             thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', outcomes => '{%s}', bootstraps => %d)",
          outcome, bootstraps)
}
seconds <- apply(replicate(3, c(time_sql(job("death"), 1), time_sql(job("death ~ ."), 1))), 1, median)
report_figure("with an outcome model", seconds[2] / seconds[1], "times as long", at_most = 2,
              detail = sprintf("%.2f s to %.2f s", seconds[1], seconds[2]))

folder <- "../shared/data/pharmacy"
if (!dir.exists(folder)) {
  report_skip("the pharmacy's modelled risks and days", paste(folder, "is absent"))
  finish()
}
psql(paste("\\cd", folder), "\\i load.sql", "VACUUM ANALYZE")
in_r <- read.csv(file.path(folder, "expected.csv"))
model <- "death ~ I(ldl >= 90) + I(ldl >= 120) + I(ldl >= 150) + weak + highest(weak) + infarct + I(age >= 65)
                  + I(age >= 75) + on(statin) + on(ezetimibe)"
ours <- merge(query(pharmacy_job("pharmacy", in_r$regime, c(model, "on(statin)"))), in_r, by = "regime")
for (pair in list(c("modelled_risk", "modelled_death"), c("days", "days_on_statin"))) {
  rows <- ours[ours$measure == pair[1], ]
  gaps <- abs(rows$estimate - rows[[pair[2]]])
  check(paste(pair[2], "is within 0.1 standard errors of R's"), nrow(rows) == 13 && all(gaps <= 0.1 * rows$std_error),
        sprintf("largest gap: %.3f", max(gaps / rows$std_error, na.rm = TRUE)))
}
finish()
