# Writes instants.csv, which test/tap/instants.sql holds dtr to: the logistic models by glm, and their weights.
#   test/scripts/with-cluster Rscript test/reference/instants.R
source("test/lib/common.R")
library(survival)
psql("\\i test/reference/instants_cohorts.sql")
people <- query("SELECT * FROM new_users ORDER BY patient_id")
scores <- query("SELECT * FROM scores")
horizon <- 100

logistic <- function(formula, data) glm(formula, binomial, data, control = list(epsilon = 1e-14))
rows <- function(cohort, subject, values) {
  data.frame(cohort, subject, quantity = names(values), value = signif(values, 10))
}
coefficients_of <- function(cohort, model, fit, terms = sub("Intercept", "intercept", names(coef(fit)))) {
  rows(cohort, model, setNames(c(coef(fit), sqrt(diag(vcov(fit)))), c(terms, paste(terms, "se"))))
}
weights_of <- function(cohort, rule, weight) {
  rows(cohort, rule, c(sum = sum(weight), `sum by id` = sum(weight * people$patient_id), greatest = max(weight)))
}

new_users <- function() {
  start <- ifelse(is.na(people$treatment), Inf, people$treatment)
  propensity <- logistic(start == 0 ~ age + male, people)
  later <- coxph(Surv(pmin(start, 150), is.finite(start)) ~ age + male, people, subset = start > 0, ties = "breslow")
  baseline <- basehaz(later, centered = FALSE)
  risk <- exp(drop(as.matrix(people[c("age", "male")]) %*% coef(later)))
  waits <- function(day) (1 - fitted(propensity)) * exp(-risk * max(baseline$hazard[baseline$time <= day]))
  rbind(coefficients_of("new", "initiation at time zero", propensity), coefficients_of("new", "initiation", later),
        weights_of("new", "start within 0", (start == 0) / fitted(propensity)),
        weights_of("new", "start within 30", (start <= 30) / (1 - waits(30))),
        weights_of("new", "never start", (start > horizon) / waits(horizon)))
}

# With no earlier drug the last is certain, so its model is of the others alone.
active_comparator <- function(cohort, drugs) {
  starts <- query("SELECT * FROM three_drugs WHERE start = 0")
  on <- sapply(drugs, function(drug) people$patient_id %in% starts$patient_id[starts$drug == drug])
  member <- rowSums(on) > 0
  chance <- on + 0
  found <- NULL
  for (d in seq_along(drugs)) {
    data <- cbind(people, event = on[, d], earlier = rowSums(on[, seq_len(d - 1), drop = FALSE]) > 0)
    last <- d == length(drugs)
    fitted_to <- member & (!last | data$earlier)
    both <- d > 1 && !last
    fit <- logistic(if (both) event ~ 0 + earlier + age + male else event ~ age + male, data[fitted_to, ])
    chance[fitted_to, d] <- fitted(fit)
    intercepts <- c("(intercept)", "(intercept, with an earlier treatment)")[c(!last, d > 1)]
    found <- rbind(found, coefficients_of(cohort, paste("start", drugs[d], "at time zero"), fit,
                                          c(intercepts, "age", "male")))
  }
  of_choice <- apply(ifelse(on, chance, 1 - chance), 1, prod)
  for (drug in drugs) {
    found <- rbind(found, weights_of(cohort, paste("start", drug), (on[, drug] & rowSums(on) == 1) / of_choice))
  }
  found
}

refills <- function() {
  due <- query("SELECT patient_id, start + days + 5 AS time, start = max(start) OVER (PARTITION BY patient_id) AS stops
                FROM refills ORDER BY 1, 2")
  due <- transform(due[due$time <= horizon + 40, ], stops = stops == "t", visit_time = time %/% 25 * 25)
  due <- merge(merge(due, scores), people)
  fit <- logistic(stops ~ score + age + time, due)
  p <- fitted(fit)
  product <- function(factor) tapply(ifelse(due$time <= horizon, factor, 1), due$patient_id, prod)
  next_due <- ave(ifelse(due$time >= 50, due$time, Inf), due$patient_id, FUN = min)
  halved <- 1 - sqrt(1 - p)
  on_time <- product(ifelse(due$time < 50, (1 - due$stops) / (1 - p), (due$time == next_due) * due$stops / p))
  rbind(coefficients_of("refills", "stop treatment", fit),
        weights_of("refills", "never stop", product((1 - due$stops) / (1 - p))),
        weights_of("refills", "stop 0.5 times as often",
                   product(ifelse(due$stops, halved / p, (1 - halved) / (1 - p)))),
        weights_of("refills", "stop when time >= 50 within 40", on_time),
        weights_of("refills", "stop when time >= 50 within 40 evenly", on_time))
}

write.csv(rbind(new_users(), active_comparator("three", c("a", "b", "c")), active_comparator("two", c("a", "b")),
                refills()),
          "test/reference/instants.csv", row.names = FALSE)
