# Sequential trials the plain way: every patient's months are copied into each trial that they enter.
#
# `months` has a row for each patient (id) and month (m, from 0) in which they are followed. In a month the chart is
# measured, then treatment changes or not (was_on, on), then the patient may die (died), and then be lost (lost).
suppressMessages(library(data.table))
library(survival)

# Each row's hazard by Cox's model with Efron's ties, in its own month and, with its chart as it is, in the next.
cox_hazards <- function(months, terms, event, at_risk) {
  x <- model.matrix(reformulate(terms), months)[, -1, drop = FALSE]
  m <- months$m
  fit <- coxph(Surv(rep(1, sum(at_risk)), event[at_risk]) ~ x[at_risk, ] + strata(m[at_risk]),
               control = coxph.control(eps = 1e-11, timefix = FALSE))
  risk <- exp(drop(x %*% coef(fit)))
  steps <- data.table(m, risk, event)[at_risk, {
    ties <- sum(event)
    list(step = sum(1 / (sum(risk) - (seq_len(ties) - 1) / ties * sum(risk[event]))))
  }, by = m]
  step_in <- function(month) nafill(steps$step[match(month, steps$m)], fill = 0)
  list(now = risk * step_in(m), then = risk * step_in(m + 1))
}

# Each model sees a month once, from the patient's first trial on. Month `last` begins at the last trial's horizon.
fit_models <- function(months, models, last) {
  months[, c("hazard", "next_hazard", "loss") := 0]
  for (process in intersect(c("start", "stop"), names(models))) {
    at_risk <- months$was_on == (process == "stop")
    fit <- cox_hazards(months, models[[process]], months$on != months$was_on, at_risk)
    months[at_risk, c("hazard", "next_hazard") := list(fit$now[at_risk], fit$then[at_risk])]
  }
  months[, loss := cox_hazards(months, models$loss, lost, !died & m < last)$now]
  if (is.null(models$death)) return()
  months[, chance_of_death := 1 - exp(-cox_hazards(months, models$death, died, m < last)$now)]
}

# `opens` says in which rows a person-trial begins. j counts the months of a trial.
stack_trials <- function(months, opens, length) {
  entries <- months[opens, list(id, trial = m)]
  copies <- entries[rep(seq_len(.N), each = length)][, j := rep_len(seq_len(length) - 1L, .N)][, m := trial + j]
  stacked <- months[copies, on = c("id", "m"), nomatch = NULL]
  stacked[, person_trial := cumsum(j == 0)]
}

# The sum over a person-trial's earlier months.
so_far <- function(stacked, x) {
  total <- cumsum(x) - x
  total - total[stacked$j == 0][stacked$person_trial]
}

# A rule gives each row's planned chance of a change of treatment, or NA where usual care decides.
weigh <- function(stacked, rule) {
  planned <- rule(stacked)
  ratio <- with(stacked, ifelse(on != was_on, planned / (1 - exp(-hazard)), (1 - planned) * exp(hazard)))
  ratio[is.na(planned)] <- 1
  logs <- ifelse(ratio > 0, log(ratio), 0)
  ratio * exp(so_far(stacked, logs + stacked$loss)) * (so_far(stacked, ratio == 0) == 0)
}

risk_of <- function(stacked, weight, event) {
  1 - prod(1 - rowsum(weight * event, stacked$j) / rowsum(weight, stacked$j))
}

# `design` has eligible (a function of the months), trials, length and grace (in months), models and rules.
stacked_trials <- function(months, design) {
  months <- copy(months)[, opens := design$eligible(months) & m < design$trials]
  first <- months[(opens), list(m = m[1]), by = id]
  months <- months[m >= first$m[match(id, first$id)]]
  last <- max(months$m[months$opens]) + design$length
  # A decision on the day of the horizon is in its model, and so are those of a grace period from then.
  months <- months[m <= last + design$grace]
  fit_models(months, design$models, last)
  stack_trials(months, months$opens, design$length)
}

stacked_risks <- function(months, design) {
  stacked <- stacked_trials(months, design)
  vapply(design$rules, function(rule) risk_of(stacked, weigh(stacked, rule), stacked$died), 0)
}

# Resamples x rules. A patient who is drawn brings all of their months.
resampled_risks <- function(months, design, resamples) {
  ids <- unique(months$id)
  t(replicate(resamples, {
    drawn <- data.table(id = sample(ids, replace = TRUE), copy = seq_along(ids))
    stacked_risks(months[drawn, on = "id", allow.cartesian = TRUE][, id := copy], design)
  }))
}

never_start <- function(stacked) ifelse(stacked$was_on, NA, 0)
start_at_once <- function(stacked) ifelse(stacked$j == 0, 1, NA)
