# dtr.quantile_regression on made-up problems that are hard for a simplex: ties, rare categories, bad scales and
# wild weights, small and large. Its check loss must be no worse than that of quantreg's interior point method.
source("test/lib/common.R")
suppressMessages(library(quantreg))
set.seed(1)

problems <- list(
  "two values of y, categories only" = function(n) {
    list(x = model.matrix(~ factor(sample(4, n, TRUE)) + factor(sample(3, n, TRUE))), y = rbinom(n, 1, 0.4))
  },
  "a third of y at zero" = function(n) {
    x <- cbind(1, matrix(rnorm(n * 3), n))
    list(x = x, y = round(pmax(0, 1 + x[, 2] + 2 * rnorm(n))))
  },
  "most rows on one plane" = function(n) {
    x <- cbind(1, matrix(sample(9, n * 3, TRUE), n))
    list(x = x, y = c(x %*% c(0.1, 0.2, 0.3, 0.7)) + rnorm(n) * (runif(n) < 0.2))
  },
  "categories of one to five rows" = function(n) {
    list(x = cbind(1, rnorm(n), outer(c(rep(1:5, 1:5), rep(0, n - 15)), 1:5, "==")), y = rcauchy(n))
  },
  "large offsets and outliers" = function(n) {
    x <- cbind(1, 2000 + runif(n, 0, 20), rcauchy(n), 1e-6 * rnorm(n))
    list(x = x, y = 1e6 + x[, 2] + rnorm(n) * (1 + abs(x[, 3])))
  },
  "weights over eight orders of magnitude" = function(n) {
    list(x = cbind(1, matrix(rnorm(n * 5), n)), y = rexp(n), weight = exp(3 * rnorm(n)))
  },
  "rows of zeros, no intercept" = function(n) {
    list(x = matrix(rbinom(n * 3, 2, 0.15), n), y = rpois(n, 2))
  },
  "forty columns" = function(n) list(x = cbind(1, matrix(rnorm(n * 39), n)), y = round(rnorm(n), 1))
)

excess_loss <- function(problem, taus = c(0.003, 0.25, 0.5, 0.9)) {
  weight <- if (is.null(problem$weight)) 1 else problem$weight
  x <- unname(problem$x) + 0
  write_table("sample", data.frame(y = problem$y, weight, x = x))
  ours <- query(sprintf("SELECT tau, unnest((dtr.quantile_regression(y, ARRAY[%s], weight, tau)).coef) AS coef
                         FROM sample, unnest('{%s}'::float8[]) tau GROUP BY tau",
                        toString(sprintf('"x.%d"', seq_len(ncol(x)))), toString(taus)))
  sapply(taus, function(tau) {
    loss <- function(residual) sum(weight * residual * (tau - (residual < 0)))
    basis <- qr.Q(qr(x))
    peer <- suppressWarnings(rq.fit.fnb(basis * weight, problem$y * weight, tau, eps = 1e-9))
    least <- loss(problem$y - basis %*% coef(peer))
    (loss(problem$y - x %*% ours$coef[ours$tau == tau]) - least) / max(least, 1)
  })
}

for (name in names(problems)) {
  worst <- max(sapply(c(60, 700, 6000, 40000), function(n) excess_loss(problems[[name]](n))))
  check(paste("rq:", name), worst < 1e-8, sprintf("loss above R's by %.1e (allowed: 1e-08)", worst))
}

finish()
