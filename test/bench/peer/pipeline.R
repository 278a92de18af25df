# The benchmark's job as an R user would script it, with resamples spread over all cores.
suppressMessages({
  library(data.table)
  library(lme4)
  library(parallel)
  library(quantreg)
  library(splines)
  library(survival)
})
source("test/bench/peer/weights.R")
source("test/bench/peer/impute.R")
setDTthreads(1)

horizons <- c(365, 730)
grace <- 30
continuum <- seq(200, 500, 10)
thresholds <- c(-Inf, continuum, Inf)
basis <- ns(continuum, df = 4, intercept = TRUE)
initiation_model <- ~ root + missing + age + stage + same_day + recent

# Mortality, the median and the survivors' mean.
measures <- function(outcome, weight) {
  ranked <- order(outcome)
  c(sum(weight[outcome == 0]) / sum(weight), outcome[ranked][which(cumsum(weight[ranked]) >= sum(weight) / 2)[1]],
    sum(weight * outcome) / sum(weight[outcome > 0]))
}

# A row for each horizon, rule and measure, and a column for each imputation.
estimate <- function(fit, complied, completed) {
  do.call(rbind, lapply(seq_along(horizons), function(h) {
    weights <- lapply(complied[[h]], function(rule) {
      followers <- regime_weights(fit, rule, grace)
      if (is.null(fit$count)) followers else followers[, weight := weight * fit$count[patient_id]][weight > 0]
    })
    clones <- rbindlist(weights[is.finite(thresholds)], idcol = "rule")
    design <- basis[clones$rule, ]
    vapply(completed, function(outcomes) {
      outcome <- outcomes[[h]]
      c(vapply(weights, function(rule) measures(outcome[rule$patient_id], rule$weight), numeric(3)),
        basis %*% rq.wfit(design, outcome[clones$patient_id], 0.5, clones$weight, method = "fn")$coefficients)
    }, numeric(3 * length(thresholds) + length(continuum)))
  }))
}

# Both tables are data.tables. `between` is the variance of an estimate from one imputation to the next.
run_pipeline <- function(patients, visits, bootstraps, imputations) {
  set.seed(1)
  n <- nrow(patients)
  rows <- initiation_rows(patients, visits, max(horizons) + grace)
  whole <- fit_initiation(rows, initiation_model)
  complied <- lapply(horizons, function(horizon) {
    lapply(thresholds, function(threshold) compliance(patients, visits, threshold, horizon, grace))
  })
  joint <- fit_joint(patients, visits, max(horizons))
  completed <- replicate(imputations, draw_outcomes(joint, horizons), simplify = FALSE)

  point <- estimate(whole, complied, completed)
  resampled <- mclapply(seq_len(bootstraps), function(b) {
    set.seed(b)
    count <- tabulate(sample.int(n, n, TRUE), n)
    estimate(fit_initiation(rows, initiation_model, count, whole$coef), complied, completed)
  }, mc.cores = detectCores())
  within <- rowMeans(apply(simplify2array(resampled), 1:2, var))
  between <- apply(point, 1, var)

  labels <- data.table(threshold = c(rep(thresholds, each = 3), continuum),
                       measure = c(rep(c("mortality", "median", "survivor_mean"), length(thresholds)),
                                   rep("smoothed_median", length(continuum))))
  cbind(rbindlist(lapply(horizons, function(horizon) cbind(horizon, labels))),
        estimate = rowMeans(point), std_error = sqrt(within + (1 + 1 / imputations) * between), between)
}
