# The two-step joint model in R (lme4, then survival), and draws of the composite outcome.
fixed_part <- ~ age + sex + stage + years + on_years

with_clock <- function(data, day) {
  data[, `:=`(years = day / 365, on_years = fifelse(is.na(treatment), 0, pmax(day - treatment, 0) / 365),
              treated = as.integer(!is.na(treatment) & treatment <= day))]
}

true_level <- function(data, beta, effects) {
  drop(model.matrix(fixed_part, data) %*% beta) +
    rowSums(cbind(1, data$years, data$on_years) * effects[data$patient_id, ])
}

fit_joint <- function(patients, visits, until) {
  visits <- patients[visits[!is.na(cd4)], on = "patient_id"]
  with_clock(visits, visits$visit_time)
  marker <- lmer(update(fixed_part, sqrt(cd4) ~ . + (years + on_years | patient_id)), visits,
                 control = lmerControl(calc.derivs = FALSE))
  z <- cbind(1, visits$years, visits$on_years)
  x <- model.matrix(fixed_part, visits)
  omega <- matrix(VarCorr(marker)$patient_id, 3)
  noise <- sigma(marker)^2
  rows <- split(seq_len(nrow(visits)), factor(visits$patient_id, patients$patient_id))
  spread <- lapply(rows, function(i) solve(diag(3) + omega %*% crossprod(z[i, , drop = FALSE]) / noise, omega))
  effects <- function(beta) {
    score <- matrix(0, nrow(patients), 3)
    sums <- rowsum(z * drop(sqrt(visits$cd4) - x %*% beta), visits$patient_id)
    score[as.integer(rownames(sums)), ] <- sums
    t(vapply(seq_along(spread), function(i) drop(spread[[i]] %*% score[i, ]) / noise, numeric(3)))
  }

  times <- sort(unique(patients[death <= until, death]))
  grid <- patients[CJ(patient_id = patients$patient_id, day = times), on = "patient_id"]
  with_clock(grid, grid$day)
  at_risk <- grid[day <= last_contact][, level := true_level(.SD, fixef(marker), effects(fixef(marker)))]
  death <- coxph(Surv(day - 1, day, !is.na(death) & death == day) ~ level + stage + treated, at_risk)
  list(patients = patients, visits = visits, marker = marker, death = death, effects = effects, times = times,
       roots = lapply(spread, function(s) t(chol(s + diag(1e-9, 3)))), grid = grid, at_risk = at_risk,
       deaths = tabulate(match(patients$death, times), length(times)))
}

# One completed data set: a vector of outcomes for each horizon, 0 for death.
draw_outcomes <- function(joint, horizons, window = 180) {
  n <- nrow(joint$patients)
  around <- function(mean, covariance) drop(mean + t(chol(as.matrix(covariance))) %*% rnorm(length(mean)))
  beta <- around(fixef(joint$marker), vcov(joint$marker))
  gamma <- around(coef(joint$death), vcov(joint$death))
  effects <- joint$effects(beta) + t(vapply(joint$roots, function(root) drop(root %*% rnorm(3)), numeric(3)))
  risk <- function(data, level) exp(drop(cbind(level, data$stage == "severe", data$treated) %*% gamma))
  jump <- rgamma(length(joint$times), joint$deaths) /
    drop(rowsum(risk(joint$at_risk, joint$at_risk$level), joint$at_risk$day))
  lost <- joint$grid[is.na(death) & day > last_contact]
  lost[, hazard := risk(.SD, true_level(.SD, beta, effects)) * jump[match(day, joint$times)]]
  resistance <- rexp(n)

  lapply(horizons, function(horizon) {
    level <- true_level(with_clock(copy(joint$patients), horizon), beta, effects)
    outcome <- pmax(level + rnorm(n, 0, sigma(joint$marker)), 1)^2
    near <- joint$visits[abs(visit_time - horizon) <= window][order(abs(visit_time - horizon), visit_time)]
    seen <- near[, .(cd4 = cd4[1]), by = patient_id]
    outcome[seen$patient_id] <- seen$cd4
    total <- lost[day <= horizon, .(hazard = sum(hazard)), by = patient_id]
    outcome[c(which(joint$patients$death <= horizon), total[hazard > resistance[patient_id], patient_id])] <- 0
    outcome
  })
}
