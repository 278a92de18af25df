# The truth of dtr.risks' measures: plain counts among patients who all follow a rule, and are never lost.

horizons <- c(365, 730)
# An outcome's time. Each comes before a death on the same day.
outcome_times <- c(death = "death", illness = "illness", "illness or death" = "least(illness, death)",
                   treatment = "treatment")

# How many patients of each sex leave on each day, by the outcome or by death. Those who stay leave on day Infinity.
leaving_sql <- function(clinic, regime, n) {
  rule <- switch(regime, never = "threshold => '-Infinity'", immediate = "threshold => 'Infinity'",
                 "usual care" = "rule => NULL", sprintf("rule => '%s'", sub("^<", "cd4 <", regime)))
  times <- outcome_times[clinic$outcomes]
  sprintf("SELECT sex, outcome, CASE WHEN least(at, death) <= %1$d THEN least(at, death) ELSE 'Infinity' END AS day,
                  count(*) AS leaving, count(*) FILTER (WHERE at <= %1$d) AS events
           FROM dtr.simulate_records(%2$d, 0, clinic => '%3$s', dropout => 0, entry_only => true, %4$s),
                LATERAL (VALUES %5$s) AS outcomes (outcome, at)
           GROUP BY 1, 2, 3", max(horizons), n, clinic$name, rule, toString(sprintf("('%s', %s)", names(times), times)))
}

# For each day up to the last horizon, the shares of all patients who are at risk, and who have the outcome.
daily_shares <- function(counts) {
  day <- factor(counts$day, 0:max(horizons))
  by_day <- function(x) as.vector(tapply(x / sum(counts$leaving), day, sum, default = 0))
  leaving <- by_day(counts$leaving)
  list(day = 0:max(horizons), at_risk = 1 - cumsum(leaving) + leaving, events = by_day(counts$events))
}

# Where the score of Cox's model for two groups of equal size is 0, with Breslow's ties.
limit_of_cox <- function(days) {
  days <- days[events + usual_events > 0]
  if (sum(days$events) == 0) return(0)
  score <- function(log_ratio) {
    days[, sum(events - (events + usual_events) * at_risk / (at_risk + usual_at_risk * exp(-log_ratio)))]
  }
  exp(uniroot(score, c(-10, 10), tol = 1e-10)$root)
}

true_measures <- function(days, horizon) {
  days <- days[day <= horizon]
  risk <- sum(days$events)
  list(measure = c("risk", "smoothed_risk", "restricted_mean", "hazard_ratio"),
       truth = c(risk, risk, horizon - sum(days$events * (horizon - days$day)), limit_of_cox(days)))
}

# A row for each subgroup ("" for all), outcome, rule, horizon and measure, with the same under usual care.
true_risks <- function(clinic, regimes, n) {
  counts <- rbindlist(parallel::mclapply(regimes, mc.cores = parallel::detectCores(), FUN = function(regime) {
    sources <- Sys.glob(c("src/simulate/*", "src/formula/condition*"))
    cbind(regime, kept("leaving", leaving_sql(clinic, regime, n), query, sources))
  }))
  counts <- rbind(counts[, subgroup := sex], copy(counts)[, subgroup := ""])
  days <- counts[, daily_shares(.SD), by = .(subgroup, outcome, regime)]
  days[days[regime == "usual care"], `:=`(usual_at_risk = i.at_risk, usual_events = i.events),
       on = .(subgroup, outcome, day)]
  truth <- rbindlist(lapply(horizons, function(horizon) {
    cbind(horizon, days[, true_measures(.SD, horizon), by = .(subgroup, outcome, regime)])
  }))
  truth[, usual := truth[regime == "usual care"], by = .(subgroup, outcome, horizon, measure)][]
}
