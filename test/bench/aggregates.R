# The aggregates beside R on a million rows. dtr's time includes reading its table; R has the data in memory.
source("test/lib/common.R")
suppressMessages({
  library(survival)
  library(quantreg)
})
set.seed(1)

n <- scaled(1e6)
x <- cbind(matrix(rnorm(n * 7), n), matrix(rbinom(n * 3, 1, 0.3), n))
colnames(x) <- paste0("x", 1:10)
effect <- c(x %*% c(0.5, -0.3, 0.2, 0.1, 0, 0.05, -0.1, 0.7, -0.4, 0.2))
# Times are in days to two decimals, so there are both ties and many distinct times.
start <- round(runif(n, 0, 1000) * rbinom(n, 1, 0.7), 2)
to_event <- rexp(n, exp(effect) / 600)
to_end <- runif(n, 0, 500)
rows <- data.frame(start, stop = round(start + pmin(to_event, to_end) + 0.01, 2), event = to_event < to_end,
                   y = 1 + effect + rt(n, 5) * (1 + x[, 8]), x)
write_table("rows", rows)
columns <- toString(colnames(x))

# Each side runs once for its answer, and is then timed.
race <- function(what, statement, peer, run_peer, at_least) {
  check_close(paste(what, "gives the answer of", peer), query(statement)[[1]], unname(run_peer()), 1e-6)
  report_speed(sprintf("%s, %d rows", what, n), time_sql(statement), time_r(run_peer), at_least, peer)
}

spans <- with(rows, Surv(start, stop, event))
race("dtr.cox", sprintf("SELECT unnest((dtr.cox(start, stop, event, ARRAY[%s])).coef) FROM rows", columns),
     "agreg.fit", function() {
       agreg.fit(x, spans, NULL, NULL, NULL, coxph.control(), NULL, "efron", NULL, resid = FALSE)$coefficients
     }, 5)

design <- cbind(1, x)
race("dtr.quantile_regression",
     sprintf("SELECT unnest((dtr.quantile_regression(y, ARRAY[1, %s], 1, 0.5)).coef) FROM rows", columns),
     "pfn", function() suppressWarnings(rq.fit.pfn(design, rows$y, 0.5))$coefficients, 1)

times <- with(rows, Surv(stop, event))
race("dtr.nelson_aalen",
     "SELECT dtr.survival_at(curve, t)
      FROM (SELECT dtr.nelson_aalen(stop, event) FROM rows) c (curve), generate_series(100, 1400, 100) t",
     "survfit", function() {
       fit <- survfit(times ~ 1, ctype = 1, stype = 2, se.fit = FALSE)
       fit$surv[findInterval(seq(100, 1400, 100), fit$time)]
     }, 5)

finish()
