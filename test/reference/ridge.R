# Writes ridge.csv, which test/tap/ridge.sql holds dtr to: Cox models by survival's ridge(), and a logistic one.
#   test/scripts/with-cluster Rscript test/reference/ridge.R
source("test/lib/common.R")
library(survival)
psql("\\i test/reference/ridge_cohort.sql")
people <- query("SELECT * FROM inpatients ORDER BY patient_id")

# A number is measured from its mean, in units that give it a mean square of 1. Each ward has a column.
bmi <- people$bmi - mean(people$bmi, na.rm = TRUE)
unit <- sqrt(mean(bmi^2, na.rm = TRUE))
traits <- cbind(asthma = people$asthma, bmi = ifelse(is.na(bmi), 0, bmi / unit), "bmi is NULL" = is.na(bmi))
wards <- sapply(unique(people$ward), `==`, people$ward) + 0
terms <- c("age", colnames(traits), paste("ward =", colnames(wards)))

rows <- function(model, coefficients) {
  data.frame(model, term = terms, estimate = signif(unname(coefficients) / ifelse(terms == "bmi", unit, 1), 10))
}

cox <- function(model, time, event) {
  rows(model, coef(coxph(Surv(time, event) ~ people$age + ridge(traits, theta = 20, scale = FALSE) +
                           ridge(wards, theta = 3, scale = FALSE), eps = 1e-11)))
}

logistic <- function(model, event) {
  x <- cbind(1, people$age, traits, wards)
  penalty <- c(0, 0, rep(20, ncol(traits)), rep(3, ncol(wards)))
  coefficients <- numeric(ncol(x))
  for (step in 1:30) {
    chance <- plogis(drop(x %*% coefficients))
    coefficients <- coefficients + solve(crossprod(x, x * chance * (1 - chance)) + diag(penalty),
                                         crossprod(x, event - chance) - penalty * coefficients)
  }
  rows(model, coefficients[-1])
}

lost <- is.na(people$death) & people$last_contact < 150
write.csv(rbind(
  cox("initiation", pmin(people$treatment, people$last_contact, na.rm = TRUE), !is.na(people$treatment)),
  # Whoever dies on a day cannot be lost on it.
  cox("dropout", people$last_contact - 0.5 * !lost, lost),
  cox("outcome death", people$last_contact, !is.na(people$death)),
  logistic("initiation at time zero", query("SELECT * FROM prompt ORDER BY patient_id")$treatment %in% 0)
), "test/reference/ridge.csv", row.names = FALSE)
