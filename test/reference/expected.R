# Writes expected.csv, which test/tap/reference.sql holds dtr to. Nothing here uses dtr but to simulate the cohorts:
# the estimators of doc/method.md are worked day by day, in matrices of patients by days.
#   test/scripts/with-cluster Rscript test/reference/expected.R
source("test/lib/common.R")
library(survival)

horizon <- 730
grace <- 30
days <- 0:(horizon + grace)
by_horizon <- days <= horizon

read_cohort <- function(name, n) {
  psql(sprintf("SELECT dtr.simulate_tables('%s', %d, clinic => 'illness', dropout => 3)", name, n))
  patients <- query(sprintf("SELECT * FROM %s.patients ORDER BY patient_id", name))
  visits <- query(sprintf("SELECT * FROM %s.visits WHERE cd4 IS NOT NULL ORDER BY visit_time", name))
  times <- lapply(patients[c("treatment", "illness", "death", "last_contact")], function(t) ifelse(is.na(t), Inf, t))
  day <- matrix(days, n, length(days), byrow = TRUE)
  cd4 <- measured_on <- matrix(NA, n, length(days))
  for (v in seq_len(nrow(visits))) {
    cd4[visits$patient_id[v], days >= visits$visit_time[v]] <- visits$cd4[v]
    measured_on[visits$patient_id[v], days >= visits$visit_time[v]] <- visits$visit_time[v]
  }
  c(times, list(n = n, day = day, cd4 = cd4, measured_on = measured_on, male = patients$sex == "M",
                visits = merge(visits, patients[c("patient_id", "age")])))
}

# I(cd4 < 350 OR illness) * since(cd4) + I(cd4 IS NULL). Values are those of day `frozen`, while since() runs on.
starting_terms <- function(cohort, frozen = cohort$day) {
  then <- cbind(as.vector(row(cohort$day)), as.vector(frozen) + 1)
  cd4 <- cohort$cd4[then]
  due <- (cd4 < 350) %in% TRUE | as.vector(cohort$illness <= frozen)
  since <- as.vector(cohort$day) - cohort$measured_on[then]
  same_day <- since %in% 0
  recent <- since %in% 1:30
  cbind(due, same_day, recent, due & same_day, due & recent, is.na(cd4)) + 0
}

dropout_terms <- function(cohort) {
  cbind(illness = as.vector(cohort$illness <= cohort$day), treated = as.vector(cohort$treatment <= cohort$day),
        "sex = M" = rep(cohort$male, length(days))) + 0
}

# Cox's model with Efron's ties and baseline. Its `hazard` gives a matrix of patients by days for any terms.
fit_process <- function(cohort, terms, at_risk, event) {
  rows <- which(at_risk)
  coefficients <- coxph.fit(terms[rows, ], Surv(rep(1, length(rows)), event[rows]), strata = cohort$day[rows],
                            offset = NULL, init = NULL, control = coxph.control(eps = 1e-11), weights = NULL,
                            method = "efron", rownames = NULL, resid = FALSE)$coefficients
  relative <- function(terms) matrix(exp(terms %*% coefficients), cohort$n)
  jump <- mapply(function(total, tied, k) sum(1 / (total - (seq_len(k) - 1) / k * tied)),
                 colSums(relative(terms) * at_risk), colSums(relative(terms) * at_risk * event),
                 colSums(at_risk & event))
  list(coefficients = setNames(coefficients, colnames(terms)),
       hazard = function(terms) sweep(relative(terms), 2, jump, "*"))
}

along_days <- function(x, accumulate) t(apply(x, 1, accumulate))
day_before <- function(x) cbind(1, x[, -ncol(x)])

# W(t), once the day's decision is made: the product of each day's planned chance over its fitted one.
likelihood_ratio <- function(cohort, starting, trigger) {
  if (is.null(trigger)) return(1 + 0 * cohort$day)
  day <- cohort$day
  fitted <- starting$hazard(starting_terms(cohort))
  planned <- starting$hazard(starting_terms(cohort, pmin(day, trigger))) * (day >= trigger & day <= trigger + grace)
  to_come <- along_days(planned, function(x) rev(cumsum(rev(x))))
  chance <- ifelse(to_come > 0, expm1(-planned) / expm1(-to_come), 0)
  waits <- (1 - chance) * (day < trigger + grace) * exp(fitted)
  factor <- ifelse(day == cohort$treatment, chance / -expm1(-fitted), waits)
  along_days(ifelse(day <= pmin(cohort$treatment, cohort$last_contact), factor, 1), cumprod)
}

share <- function(weight, at_risk, event) {
  total <- colSums(weight * at_risk)
  ifelse(total > 0, colSums(weight * at_risk * event) / total, 0)[by_horizon]
}

# Aalen and Johansen's risk, where each day's outcome comes before its competing deaths.
incidence <- function(outcome, competing) sum(outcome * head(c(1, cumprod((1 - outcome) * (1 - competing))), -1))

# On one day the order is: illness, the decision, death, loss.
risks <- function(cohort, ratio, staying) {
  day <- cohort$day
  seen <- day <= cohort$last_contact
  dies <- day == cohort$death
  weight <- ratio * staying
  death <- share(weight, seen, dies)
  illness <- share(day_before(ratio) * staying, seen & day <= cohort$illness, day == cohort$illness)
  death_if_well <- share(weight, seen & day < cohort$illness, dies)
  c("death risk" = incidence(death, 0), "death restricted_mean" = sum(head(cumprod(1 - death), -1)),
    "illness risk" = incidence(illness, death_if_well),
    "illness or death risk" = 1 - prod((1 - illness) * (1 - death_if_well)),
    "treatment risk" = incidence(share(weight, seen & day <= cohort$treatment, day == cohort$treatment),
                                 share(weight, seen & day < cohort$treatment, dies)))
}

# The root of the weighted score of Cox's model for death, with Breslow's ties.
hazard_ratio <- function(cohort, weight, reference) {
  total <- function(weight, among) colSums(weight * among)[by_horizon]
  seen <- cohort$day <= cohort$last_contact
  dies <- cohort$day == cohort$death
  own <- total(weight, seen)
  other <- total(reference, seen)
  deaths <- total(weight + reference, dies)
  expected <- function(ratio) sum(deaths * ratio * own / (ratio * own + other))
  uniroot(function(ratio) sum(total(weight, dies)) - expected(ratio), c(0.01, 100), tol = 1e-12)$root
}

# What dtr.weights and dtr.compare give: weights at the horizon, or at an earlier death or loss.
at_horizon <- function(cohort, ratio, staying) {
  end <- cbind(seq_len(cohort$n), pmin(cohort$last_contact, horizon) + 1)
  dead <- cohort$death <= horizon
  complete <- (ratio * staying)[end] * (dead | cohort$last_contact >= horizon)
  c("weights sum" = sum(ratio[end]), "weights sum by id" = sum(ratio[end] * seq_len(cohort$n)),
    "weights greatest" = max(ratio[end]), mortality = sum(complete * dead) / sum(complete))
}

# The paper's weights with no truncation: one over the density of the start, or the chance of none.
paper_weights <- function(cohort, starting, trigger) {
  fitted <- starting$hazard(starting_terms(cohort))
  end <- pmin(cohort$treatment, cohort$last_contact, horizon)
  started <- cohort$treatment == end
  follows <- ifelse(started, cohort$treatment >= trigger, end < trigger + grace) & end <= trigger + grace
  weight <- exp(rowSums(fitted * (cohort$day <= end))) / ifelse(started, fitted[cbind(seq_along(end), end + 1)], 1)
  c("paper sum by id" = sum((weight * seq_along(end))[follows]))
}

marker_model <- function(cohort) {
  fit <- nlme::lme(sqrt(cd4) ~ years + age, transform(cohort$visits, years = visit_time / 365), ~ years | patient_id)
  setNames(c(nlme::fixef(fit) / c(1, 365, 1), fit$sigma), c("(intercept)", "time", "age", "sd(residual)"))
}

expected_of <- function(name, n) {
  cohort <- read_cohort(name, n)
  day <- cohort$day
  starting <- fit_process(cohort, starting_terms(cohort), day <= pmin(cohort$treatment, cohort$last_contact),
                          day == cohort$treatment)
  dropout <- fit_process(cohort, dropout_terms(cohort), day <= pmin(cohort$last_contact, horizon) & day < cohort$death,
                         day == cohort$last_contact)
  staying <- day_before(exp(along_days(dropout$hazard(dropout_terms(cohort)), cumsum)))
  below <- function(limit) apply(cohort$cd4 < limit, 1, function(is_below) min(days[which(is_below)], Inf))
  triggers <- list(never = rep(Inf, n), "< 200" = below(200), "< 350" = below(350), "< 500" = below(500),
                   immediate = rep(0, n), "cd4 < 350 OR illness" = pmin(below(350), cohort$illness),
                   "usual care" = NULL)
  values <- lapply(triggers, function(trigger) {
    ratio <- likelihood_ratio(cohort, starting, trigger)
    c(risks(cohort, ratio, staying), "death hazard_ratio" = hazard_ratio(cohort, ratio * staying, staying),
      at_horizon(cohort, ratio, staying), if (!is.null(trigger)) paper_weights(cohort, starting, trigger))
  })
  values <- c(values, list(dropout = dropout$coefficients, marker = marker_model(cohort)))
  do.call(rbind, Map(function(subject, value) {
    data.frame(cohort = name, subject, quantity = names(value), value = signif(value, 10))
  }, names(values), values))
}

write.csv(rbind(expected_of("small", 400), expected_of("large", 2000)), "test/reference/expected.csv",
          row.names = FALSE, quote = FALSE)
