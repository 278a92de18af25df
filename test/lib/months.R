# A clinic of monthly visits, for sequential trials. On day 0 of each month of 30 days a score and sickness are
# measured, and treatment may start, for good. Deaths fall on day 10 and losses on day 20.
suppressMessages(library(data.table))

happens <- function(log_hazard) runif(length(log_hazard)) < 1 - exp(-exp(log_hazard))

# Who starts under usual care. In the second clinic no Cox model that is linear in the score is right.
plain_care <- function(now) happens(-3.2 + 0.5 * now$score + 0.6 * now$sick)
bent_care <- function(now) {
  runif(nrow(now)) < plogis(-3.6 + 1.5 * (now$score > 0.8) + 0.6 * now$sick + 0.5 * (now$m < 3))
}

# The months of some patients, from the state that they are in. `starts` says who does so.
follow_months <- function(now, months, starts, with_losses = TRUE) {
  now <- copy(now)
  rows <- vector("list", months)
  for (month in seq_len(months)) {
    now[, m := month - 1L]
    now[, on := was_on | starts(now)]
    now[, died := happens(-4.6 + 0.4 * score + 0.5 * sick + 0.03 * (age - 60) - 0.5 * on)]
    now[, lost := !died & with_losses & month < months & happens(-4.5 + 0.5 * sick - 0.4 * on)]
    rows[[month]] <- now
    now <- now[!died & !lost]
    now[, score := round(0.9 * score + 0.03 - 0.1 * on + rnorm(.N, 0, 0.4), 1)]
    now[, c("sick", "was_on") := list(rbinom(.N, 1, plogis(-2 + 0.5 * score + 1.5 * sick)), on)]
  }
  setkey(rbindlist(rows), id, m)
}

simulate_months <- function(n, months, care = plain_care) {
  follow_months(data.table(id = seq_len(n), age = round(rnorm(n, 60, 10)), score = round(rnorm(n), 1),
                           sick = rbinom(n, 1, 0.2), was_on = FALSE), months, care)
}

write_months <- function(months) {
  patients <- unique(months, by = "id", fromLast = TRUE)[, list(
    patient_id = id, age, death = ifelse(died, 30 * m + 10, NA), last_contact = 30 * m + 30 - 20 * died - 10 * lost
  )]
  patients[months[on & !was_on], treatment := 30 * m, on = c(patient_id = "id")]
  write_table("patients", patients)
  write_table("visits", months[, list(patient_id = id, visit_time = 30L * m, score, sick)])
}

is_eligible <- function(months) !months$was_on & months$score > -1

trials_sql <- function(trials, tables = "'patients', 'visits'") {
  sprintf("dtr.with_trials(dtr.cohort(%s, 'score', '{age,sick}', eligible => 'score > -1'), every => 30, trials => %d)",
          tables, trials)
}
stated_formulas <- "weight_model => 'score + sick', dropout_model => 'sick + treated'"

# The risk of death within a year, had all who enter the first so many trials followed each rule.
true_risks <- function(rules, trials, n, care) {
  months <- simulate_months(n, trials, care)
  entries <- months[is_eligible(months)][, id := .I]
  vapply(rules, function(rule) sum(follow_months(entries, 12, rule, with_losses = FALSE)$died) / nrow(entries), 0)
}
