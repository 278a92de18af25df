# The saved tests of proportional hazards against survival::cox.zph, on rows that R builds from the records.
source("test/lib/common.R")
suppressMessages({
  library(survival)
  library(splines)
  library(lme4)
})

horizon <- 730
grace <- 30
window <- 180

# Runs dtr on a new clinic in which nothing is missing at entry.
analyse <- function(n, seed, ties = "efron") {
  psql("DROP SCHEMA IF EXISTS zph CASCADE", sprintf("SELECT dtr.simulate_tables('zph', %d, %d)", n, seed),
       "DELETE FROM zph.visits WHERE cd4 IS NULL",
       "DELETE FROM zph.patients WHERE stage IS NULL
        OR patient_id NOT IN (SELECT patient_id FROM zph.visits WHERE visit_time = 0)",
       "DELETE FROM zph.visits WHERE patient_id NOT IN (SELECT patient_id FROM zph.patients)",
       sprintf("SELECT count(*) FROM dtr.compare(dtr.cohort('zph.patients', 'zph.visits', 'cd4', '{age,sex,stage}'),
                '{350}', '{%d}', ties => '%s', weight_model => 'sqrt(cd4) + age + sex + stage + since(cd4)',
                marker_scale => 'sqrt', marker_model => 'time + time_treated', random_effects => 'time',
                variance_model => '1', death_model => 'cd4 + age + treated', bootstraps => 0, save_to => 'zph')",
               horizon, ties))
  list(patients = query("SELECT * FROM zph.patients ORDER BY 1"),
       visits = query("SELECT * FROM zph.visits ORDER BY 1, 2"),
       tests = query("SELECT model, term, chi_square, df, value AS p FROM zph.checks
                      WHERE check_name = 'proportional_hazards'"))
}

# Day d is the interval (d - 1, d], and a measurement on it counts for a start on it.
initiation_rows <- function(patients, visits) {
  patients$end <- pmin(patients$treatment, patients$last_contact, horizon + grace, na.rm = TRUE)
  visits$following <- ave(visits$visit_time, visits$patient_id, FUN = function(times) c(times[-1], Inf))
  bands <- data.frame(since = factor(1:3), from = c(0, 1, 31), to = c(1, 31, Inf))
  rows <- merge(merge(visits, patients), bands, by = NULL)
  rows$start <- rows$visit_time + rows$from - 1
  rows$stop <- pmin(rows$visit_time + rows$to - 1, rows$following - 1, rows$end)
  rows$event <- !is.na(rows$treatment) & rows$treatment == rows$stop
  rows[rows$start < rows$stop, ]
}

# A row for each patient at each death time, with the level that lme4 fits.
death_rows <- function(patients, visits) {
  with_clocks <- function(rows) {
    rows$treated <- !is.na(rows$treatment) & rows$treatment <= rows$time
    rows$years <- rows$time / 365
    rows$years_treated <- ifelse(rows$treated, rows$time - rows$treatment, 0) / 365
    rows
  }
  visits$time <- visits$visit_time
  measured <- with_clocks(merge(visits[visits$time <= horizon + window, ], patients))
  marker <- lmer(sqrt(cd4) ~ years + years_treated + (years | patient_id), measured, control = lmerControl("bobyqa"))
  times <- sort(unique(patients$death[patients$death <= horizon + window]))
  rows <- merge(patients, data.frame(time = times, start = c(-1, head(times, -1))), by = NULL)
  rows <- with_clocks(rows[rows$time <= rows$last_contact, ])
  rows$level <- predict(marker, rows)
  rows$event <- !is.na(rows$death) & rows$death == rows$time
  rows
}

exactly <- coxph.control(eps = 1e-11, iter.max = 50)

for (ties in c("efron", "breslow")) {
  run <- analyse(2000, 1, ties)
  fit <- coxph(Surv(start, stop, event) ~ sqrt(cd4) + age + sex + stage + since,
               initiation_rows(run$patients, run$visits), ties = ties, control = exactly)
  saved <- run$tests[run$tests$model == "initiation", ]
  check_close(sprintf("starting treatment, %s: chi-square, df and p", ties),
              unlist(saved[c("chi_square", "df", "p")]), c(cox.zph(fit)$table), 1e-6)
}

death_tests <- function(run) {
  fit <- coxph(Surv(start, time, event) ~ level + age + treated, death_rows(run$patients, run$visits),
               control = exactly)
  list(saved = run$tests[run$tests$model == "death", ], expected = as.data.frame(cox.zph(fit)$table))
}

# The levels come from two fits of a mixed model, whose variance components agree to 1e-4.
few <- death_tests(analyse(500, 1))
check_close("death, each death time on its own: p", few$saved$p, few$expected$p, 1e-4)

# With many deaths dtr groups their times, so the rows differ. A z-score should move by a small part of its unit.
many <- death_tests(analyse(4000, 1))
gap <- max(abs(sqrt(many$saved$chi_square) - sqrt(many$expected$chisq)))
check("death, with times grouped: root of chi-square", gap < 0.25, sprintf("differs by %.3f (allowed: 0.25)", gap))
finish()
