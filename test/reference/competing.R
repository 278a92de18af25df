# Prints the values that test/tap/competing_events.sql stores. Its patients are made by the same arithmetic.
library(survival)
i <- 1:300
when <- function(times, modulus) 1 + (i * times) %% modulus
infarct <- when(7, 61)
transplant <- when(11, 53)
death <- when(13, 71)
transplant <- ifelse(i %% 10 == 0, infarct, ifelse(i %% 10 == 1, death, transplant))
end <- pmin(when(17, 97), death, 45)
treatment <- when(5, 89) - 1

first_of <- function(own, other) {
  time <- pmin(own, other, end)
  data.frame(time, state = factor(ifelse(own == time, 1, ifelse(other == time, 2, 0)), 0:2))
}
describe <- function(name, patients) {
  fit <- survfit(Surv(time, state) ~ 1, patients)
  for (horizon in c(10, 40)) {
    lost <- summary(fit, rmean = horizon)$table[2, "rmean"]
    cat(sprintf("('%s', %d, %.12f, %.12f),\n", name, horizon, summary(fit, horizon)$pstate[, 2], horizon - lost))
  }
}
describe("infarct before transplant", first_of(infarct, pmin(transplant, death)))
describe("death before transplant", first_of(death, transplant))
describe("death before infarct or transplant", first_of(death, pmin(infarct, transplant)))

# Never against usual care, unweighted. A start comes before that day's death, and before its competing event.
usual <- with(first_of(death, transplant), data.frame(time, dead = state == 1, never = 0))
never <- with(usual, data.frame(time = pmin(time, treatment - 0.5), dead = dead & time < treatment, never = 1))
fit <- coxph(Surv(time, dead & time <= 40) ~ never, rbind(usual, never), ties = "breslow")
cat(sprintf("hazard ratio %.10f\n", exp(coef(fit))))
