# Compliance and weights in R, for whole-day data whose patient ids are 1..n, in order.

# Counting-process rows for the initiation model. Day d is the interval (d - 1, d].
initiation_rows <- function(patients, visits, until) {
  patients <- copy(patients)[, end := pmin(treatment, death, last_contact, until, na.rm = TRUE)]
  visits <- visits[!is.na(cd4)]
  cuts <- unique(rbind(patients[, .(patient_id, start = -1)], visits[, .(patient_id, start = visit_time - 1)],
                       visits[, .(patient_id, start = visit_time)], visits[, .(patient_id, start = visit_time + 30)]))
  rows <- patients[cuts, on = "patient_id"][start < end][order(patient_id, start)]
  rows[, stop := shift(start, -1, fill = end[1]), by = patient_id]
  rows[, event := as.integer(!is.na(treatment) & treatment == stop)]
  rows[, day := start + 1]
  latest <- visits[rows, .(cd4, seen = x.visit_time), on = .(patient_id, visit_time = day), roll = TRUE]
  rows[, `:=`(cd4 = latest$cd4, seen = latest$seen)]
  rows[, missing := as.integer(is.na(cd4))][, root := fifelse(missing == 1, 0, sqrt(cd4))]
  rows[, `:=`(same_day = as.integer(!missing & day == seen),
              recent = as.integer(!missing & day > seen & day <= seen + 30))]
  rows[]
}

# The cumulative baseline hazard, with Efron's ties, as a function of the day.
cumulative_baseline <- function(rows) {
  days <- max(rows$stop) + 402
  by_day <- function(day, value) {
    total <- numeric(days)
    sums <- rowsum(value, day + 2)
    total[as.integer(rownames(sums))] <- sums
    total
  }
  at_risk <- cumsum(by_day(rows$start + 1, rows$copies * rows$risk) - by_day(rows$stop + 1, rows$copies * rows$risk))
  events <- by_day(rows$stop, rows$copies * rows$event)
  event_risk <- by_day(rows$stop, rows$copies * rows$event * rows$risk)
  jump <- numeric(days)
  for (j in which(events > 0)) jump[j] <- sum(1 / (at_risk[j] - (seq_len(events[j]) - 1) / events[j] * event_risk[j]))
  total <- cumsum(jump)
  function(day) total[day + 2]
}

# `count` holds how often each patient is in a resample.
fit_initiation <- function(rows, formula, count = NULL, init = NULL) {
  rows <- copy(rows)[, copies := if (is.null(count)) 1 else count[patient_id]]
  x <- model.matrix(formula, rows)[, -1, drop = FALSE]
  copied <- rep(seq_len(nrow(rows)), rows$copies)
  coef <- agreg.fit(x[copied, , drop = FALSE], Surv(rows$start, rows$stop, rows$event)[copied], NULL, NULL, init,
                    coxph.control(), NULL, "efron", NULL, resid = FALSE)$coefficients
  coef[is.na(coef)] <- 0
  rows[, risk := exp(drop(x %*% coef))]
  baseline <- cumulative_baseline(rows)
  hazard <- rows$risk * (baseline(rows$stop) - baseline(rows$start))
  earlier <- cumsum(hazard) - hazard
  rows[, before := earlier - earlier[match(patient_id, patient_id)]]
  list(rows = rows, coef = coef, baseline = baseline, count = count)
}

compliance <- function(patients, visits, threshold, horizon, grace) {
  end <- pmin(patients$death, patients$last_contact, horizon, na.rm = TRUE)
  started_at <- ifelse(is.na(patients$treatment), Inf, patients$treatment)
  trigger <- rep(if (threshold == Inf) 0 else Inf, nrow(patients))
  if (is.finite(threshold)) {
    first <- visits[cd4 < threshold, .(day = min(visit_time)), by = patient_id]
    trigger[first$patient_id] <- first$day
  }
  left <- ifelse(started_at < trigger, started_at, ifelse(started_at > trigger + grace, trigger + grace, Inf))
  data.table(patient_id = patients$patient_id, end, started_at, trigger, follows = left > end, time = pmin(left, end))
}

row_at <- function(fit, id, day) {
  wanted <- data.table(patient_id = id, day = day)
  fit$rows[wanted, .(risk, before, start, seen, same_day, recent), on = .(patient_id, day), roll = TRUE]
}

# The chance, under the rule, of what triggered followers did up to day `last`.
planned_chance <- function(fit, id, trigger, started, last, grace) {
  row <- row_at(fit, id, trigger)
  same_day <- fit$coef[["same_day"]]
  recent <- fit$coef[["recent"]]
  risk <- row$risk / exp(same_day * row$same_day + recent * row$recent)
  seen <- ifelse(is.na(row$seen), -1000, row$seen)
  band <- function(from, to, until) {
    from <- pmax(from, trigger)
    to <- pmin(to, until)
    ifelse(to >= from, fit$baseline(pmax(to, 0)) - fit$baseline(pmax(from, 0) - 1), 0)
  }
  waits <- function(until) {
    exp(-risk * (exp(same_day) * band(seen, seen, until) + exp(recent) * band(seen + 1, seen + 30, until) +
                   band(seen + 31, 1e9, until)))
  }
  past_grace <- waits(trigger + grace)
  past_last <- waits(last)
  chance <- ifelse(started, waits(last - 1) - past_last, past_last - past_grace) / (1 - past_grace)
  chance[past_grace == 1 & !started] <- 1
  chance
}

regime_weights <- function(fit, complied, grace) {
  followers <- complied[follows == TRUE]
  started <- followers$started_at <= followers$end
  last <- pmin(followers$started_at, followers$end)
  row <- row_at(fit, followers$patient_id, last)
  jump <- row$risk * (fit$baseline(last) - fit$baseline(last - 1))
  hazard <- row$before + row$risk * (fit$baseline(last) - fit$baseline(row$start))
  observed <- ifelse(started, exp(jump - hazard) * -expm1(-jump), exp(-hazard))

  planned <- rep(1, nrow(followers))
  hit <- which(followers$trigger <= followers$end)
  if (length(hit)) {
    planned[hit] <- planned_chance(fit, followers$patient_id[hit], followers$trigger[hit], started[hit],
                                   last[hit], grace)
  }
  count <- if (is.null(fit$count)) rep(1, nrow(complied)) else fit$count
  curve <- survfit(Surv(complied$time, !complied$follows) ~ 1, weights = count, ctype = 1, se.fit = FALSE)
  still_following <- exp(-c(0, curve$cumhaz)[findInterval(max(complied$end), curve$time) + 1])
  followers[, .(patient_id, weight = still_following * planned / observed)]
}
