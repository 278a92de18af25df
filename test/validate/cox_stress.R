# dtr.cox on many tiny, made-up data sets, where collinear columns and infinite coefficients are common.
source("test/lib/common.R")
suppressMessages(library(survival))
set.seed(1)

sets <- lapply(1:1000, function(set) {
  n <- sample(5:60, 1)
  rows <- data.frame(set, x1 = rnorm(n) * 10^runif(1, -1, 2), x2 = rbinom(n, 1, 0.1), x3 = rexp(n)^2,
                     start = rbinom(n, 3, 0.2), event = c(TRUE, runif(n - 1) < 0.5), weight = 1 + set %% 2 * rexp(n))
  transform(rows, stop = start + ceiling(10 * rexp(n, exp(x1 / sd(x1) + 2 * x2))))
})
write_table("sample", do.call(rbind, sets))
ours <- query("SELECT set, (fit).loglik, s.*
               FROM (SELECT set, dtr.cox(start, stop, event, ARRAY[x1, x2, x3], weight) FROM sample GROUP BY set)
                    f (set, fit), dtr.summary(fit) s ORDER BY set, term")

# Efron's log-likelihood by its definition. It settles the cases in which R's own sums lose their digits.
plain_loglik <- function(rows, coef) {
  log_risk <- c(as.matrix(rows[c("x1", "x2", "x3")]) %*% ifelse(is.na(coef), 0, coef))
  sum(sapply(unique(rows$stop[rows$event]), function(time) {
    at_risk <- rows$start < time & time <= rows$stop
    failing <- rows$event & rows$stop == time
    shifted <- log_risk - max(log_risk[at_risk])
    mass <- rows$weight * exp(shifted)
    left <- sum(mass[at_risk]) - sum(mass[failing]) * (seq_len(sum(failing)) - 1) / sum(failing)
    sum((rows$weight * shifted)[failing]) - mean(rows$weight[failing]) * sum(log(left))
  }))
}

compare_set <- function(rows, ours) {
  run <- function() coxph(Surv(start, stop, event) ~ x1 + x2 + x3, rows, weights = rows$weight, robust = FALSE)
  complaint <- tryCatch(class(run()), warning = conditionMessage, error = conditionMessage)
  theirs <- tryCatch(unname(coef(suppressWarnings(run()))), error = function(condition) c(0, 0, 0))
  loglik <- plain_loglik(rows, ours$estimate)
  data.frame(quiet = complaint == "coxph", infinite = grepl("infinite", complaint),
             flagged = any(ours$note %in% c("may be infinite", "not converged")),
             same_dropped = all(is.na(theirs) == is.na(ours$estimate)),
             error = abs(ours$loglik[1] - loglik), shortfall = plain_loglik(rows, theirs) - loglik,
             distance = max(0, abs(ours$estimate - theirs) / ours$std_error, na.rm = TRUE))
}
results <- do.call(rbind, Map(compare_set, sets, split(ours, ours$set)))

with(results, {
  check("coxph: where R is quiet, the same fit and no flag", all((same_dropped & !flagged & distance < 1e-6)[quiet]),
        sprintf("%d sets, within %.1e of a standard error", sum(quiet), max(distance[quiet])))
  check("coxph: where R sees an infinite coefficient, a flag", all(flagged[infinite]), paste(sum(infinite), "sets"))
  check("the log-likelihood is that of the definition", max(error) < 1e-6, sprintf("within %.1e", max(error)))
  check("and is never below that of R's fit", max(shortfall) < 1e-5, sprintf("by at most %.1e", max(shortfall)))
})

finish()
