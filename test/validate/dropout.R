# Where the lost die three times as often, lost_hazard = 3 should find the true mortality and the main run should not.
source("test/lib/common.R")

cohorts <- 20
horizon <- 730

# Mortality under factors of 1 and 3, in the tables of schema clinic.
analyse <- function(covariates, thresholds) {
  query(sprintf("CREATE TEMP TABLE main AS SELECT * FROM dtr.compare(
                   dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '%s'), '%s', '{%d}',
                   bootstraps => 0, save_to => 'art', lost_hazard => '{3}', lost_shift => '{0}')",
                covariates, thresholds, horizon),
        "SELECT regime, lost_hazard, s.estimate, s.estimate = main.estimate AS is_main
         FROM art.sensitivity AS s JOIN main USING (regime, measure)
         WHERE analysis = 'dropout' AND measure = 'mortality'")
}

summarise <- function(runs, regime, truth) {
  means <- with(runs[runs$regime == regime, ], tapply(estimate, lost_hazard, mean))
  errors <- with(runs[runs$regime == regime, ], tapply(estimate, lost_hazard, sd)) / sqrt(cohorts)
  list(z = (means - truth) / errors,
       text = sprintf("truth %.4f; factor 1: %.4f; factor 3: %.4f (error %.4f)", truth, means[1], means[2], errors[2]))
}

# A clinic in which the death model is right. Hazards are constant, and treatment starts at entry or never.
loss_rate <- 0.3 / 365
death_rate <- function(severe, treated) 0.04 / 365 * ifelse(severe, 2.5, 1) * ifelse(treated, 0.5, 1)
exact_mortality <- function(treated) {
  rate <- death_rate(c(FALSE, TRUE), treated)
  stayed_alive <- exp(-(rate + loss_rate) * horizon)
  mean(1 - stayed_alive - loss_rate / (loss_rate - 2 * rate) * (exp(-3 * rate * horizon) - stayed_alive))
}
write_simple_clinic <- function(n) {
  severe <- seq_len(n) %% 2 == 0
  treated <- runif(n) < ifelse(severe, 0.7, 0.3)
  death <- rexp(n, death_rate(severe, treated))
  end <- pmin(death, rexp(n, loss_rate), 1000)
  visits <- expand.grid(patient_id = seq_len(n), visit_time = c(0, 365, 730))
  visits$cd4 <- 500 + 50 * rnorm(n)[visits$patient_id] + 30 * rnorm(nrow(visits))
  write_table("clinic.patients", data.frame(patient_id = seq_len(n), severe, treatment = ifelse(treated, 0, NA),
                                            death = ifelse(death == end, death, NA), last_contact = end))
  write_table("clinic.visits", visits[visits$visit_time <= end[visits$patient_id], ])
}

set.seed(1)
psql("CREATE SCHEMA clinic")
runs <- do.call(rbind, replicate(cohorts, simplify = FALSE, {
  write_simple_clinic(scaled(20000))
  analyse("{severe}", "{}")
}))
check("a factor of 1 is the main result", all(runs$is_main[runs$lost_hazard == 1] == "t"))
for (regime in c("never", "immediate")) {
  found <- summarise(runs, regime, exact_mortality(regime == "immediate"))
  check(sprintf("%s: only a factor of 3 is within 3 errors of the truth", regime),
        abs(found$z[1]) > 3 && abs(found$z[2]) < 3, found$text)
}

# In the example clinic the death model is only near the truth, so the figures are shown and not judged.
clinic <- "dropout => 3, lost_mortality => 3"
truth <- query(sprintf("SELECT regime, truth FROM dtr.simulate_truth('{200,350,500}', '{%d}', n => 1000000, %s)
                        WHERE measure = 'mortality' AND regime <> 'never'", horizon, clinic))
runs <- do.call(rbind, lapply(seq_len(cohorts), function(seed) {
  psql("DROP SCHEMA clinic CASCADE",
       sprintf("SELECT dtr.simulate_tables('clinic', %d, %d, %s)", scaled(20000), seed, clinic))
  analyse("{age,sex,stage,waz}", "{200,350,500}")
}))
for (i in seq_len(nrow(truth))) {
  cat(sprintf("%-6s %-62s %s\n", "shown", paste("example clinic,", truth$regime[i]),
              summarise(runs, truth$regime[i], truth$truth[i])$text))
}
finish()
