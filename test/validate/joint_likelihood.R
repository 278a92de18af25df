# joint_fit => 'likelihood': against a plain fit written in R, under finer quadrature, and against simulated truth.
source("test/validate/joint/common.R")

# A grid of 9 x 9 random effects for each patient, placed by their measurements.
own_nodes <- function(mixed) {
  line <- lme4::ranef(mixed)$patient_id
  roots <- apply(attr(line, "postVar"), 3, chol)
  grid <- expand.grid(first = seq(-4, 4), second = seq(-4, 4))
  list(intercepts = line[, 1] + outer(roots[1, ], grid$first),
       slopes = line[, 2] + outer(roots[3, ], grid$first) + outer(roots[4, ], grid$second), log_weights = 0)
}

# One Gauss-Hermite rule of 15 x 15 points for everyone: too coarse for patients with many measurements.
common_nodes <- function(mixed) {
  rule <- lme4::GHrule(15, asMatrix = FALSE)
  grid <- expand.grid(first = 1:15, second = 1:15)
  standard <- cbind(rule$z[grid$first], rule$z[grid$second])
  effects <- standard %*% t(solve(chol(solve(lme4::VarCorr(mixed)$patient_id[1:2, 1:2]))))
  everyone <- rep(1, lme4::ngrps(mixed))
  list(intercepts = outer(everyone, effects[, 1]), slopes = outer(everyone, effects[, 2]),
       log_weights = outer(everyone, log(rule$w[grid$first] * rule$w[grid$second]) + rowSums(standard^2) / 2))
}

# The model y ~ time + time:x + (time | patient) with the hazard exp(link level + effect x) times a step
# function. It shares nothing with dtr's: time is integrated by Simpson's rule, and the random effects on
# nodes that are placed once.
plain_fit <- function(patients, visits, start, place_nodes) {
  id <- match(visits$patient_id, patients$patient_id)
  died <- !is.na(patients$death)
  cuts <- c(0, quantile(patients$death, 1:6 / 7, na.rm = TRUE, names = FALSE), max(patients$last_contact))
  ends <- outer(patients$last_contact, cuts, pmin)
  nodes <- place_nodes(exact_lmer(y ~ visit_time + visit_time:x + (visit_time | patient_id), visits))
  intercepts <- nodes$intercepts
  slopes <- nodes$slopes
  deviance <- function(at) {
    base <- at[1] + intercepts
    trend <- at[2] + at[3] * patients$x + slopes
    total <- rowsum(dnorm(visits$y - base[id, ] - trend[id, ] * visits$visit_time, 0, at[7], log = TRUE), id) +
      nodes$log_weights + dnorm(intercepts, 0, at[4], log = TRUE) +
      dnorm(slopes, at[6] * at[5] / at[4] * intercepts, at[5] * sqrt(1 - at[6]^2), log = TRUE)
    log_risk <- function(time) at[8] * (base + trend * time - start[1]) + at[9] * patients$x
    for (k in 1:7) {
      middle <- (ends[, k] + ends[, k + 1]) / 2
      simpson <- exp(log_risk(ends[, k])) + 4 * exp(log_risk(middle)) + exp(log_risk(ends[, k + 1]))
      total <- total - exp(at[9 + k]) * (ends[, k + 1] - ends[, k]) * simpson / 6
    }
    piece <- findInterval(patients$last_contact, cuts, left.open = TRUE, all.inside = TRUE)
    -2 * sum(log(rowSums(exp(total + died * (at[9 + piece] + log_risk(patients$last_contact))))))
  }
  start <- c(start, rep(log(sum(died) / sum(patients$last_contact)), 7))
  scale <- c(0.04, 0.004, 0.006, 0.03, 0.004, 0.1, 0.01, 0.1, 0.15, rep(0.2, 7))
  optim(start, deviance, method = "BFGS", control = list(parscale = scale, fnscale = 2, reltol = 1e-9))$par[1:9]
}

refined <- function(what, cohort, points, ...) {
  usual <- joint_model(cohort, joint_fit = "likelihood", ...)
  fine <- joint_model(cohort, joint_fit = "likelihood", quadrature_points = points, ...)
  change <- abs(fine$log_likelihood[1] - usual$log_likelihood[1])
  moved <- max(abs(fine$estimate - usual$estimate) / fine$std_error, na.rm = TRUE)
  check(sprintf("%s is stable with %d quadrature points", what, points), change < 0.1 && moved < 0.05,
        sprintf("log-likelihood moves by %.1e, estimates by %.1e standard errors", change, moved))
  invisible(usual)
}

trial <- "../shared/data/aids/aids.csv"
if (file.exists(trial)) {
  rows <- transform(read.csv(trial), patient_id = patient, x = as.integer(drug == "ddI"))
  patients <- with(rows[!duplicated(rows$patient), ],
                   data.frame(patient_id, x, last_contact = Time, death = ifelse(death == 1, Time, NA)))
  visits <- with(rows, data.frame(patient_id, x, visit_time = obstime, y = sqrt(CD4)))
  cohort <- load_cohort(patients, visits)
  model <- list(marker_model = "time + time:x", random_effects = "time", death_model = "y + x")
  fit <- do.call(refined, c(list("aids", cohort, 21), model))
  start <- do.call(joint_model, c(list(cohort), model))$estimate
  plain <- plain_fit(patients, visits, start, own_nodes)
  worst <- max(abs(fit$estimate - plain) / fit$std_error)
  check("aids, against a plain fit in R", worst < 0.25,
        sprintf("differs by %.2f standard errors (allowed: 0.25)", worst))

  # JM's intercept and residual differ from both fits. The plain fit gives them too on a coarse quadrature.
  coarse <- plain_fit(patients, visits, start, common_nodes)
  published <- c(2.556, -0.0423, 0.0051, NA, NA, NA, 0.375, -1.10, 0.351)
  apart <- (fit$estimate - published) / fit$std_error
  print(data.frame(fit[c("term", "estimate", "std_error")], plain, coarse, published, apart), digits = 4)
  check("aids: the coarse quadrature gives all of JM's values",
        all(abs(coarse - published) < 0.5 * fit$std_error, na.rm = TRUE))
  check("aids: slopes and hazard ratios, against JM", all(abs(apart[c(2, 3, 8, 9)]) < 0.5))
  check_close("aids: standard errors of the hazard ratios, against JM", fit$std_error[8:9], c(0.118, 0.154), 0.03)
} else {
  cat("skipped: the aids trial is not in ../shared/data\n")
}

cohort <- do.call(load_cohort, simulated(1000, "noise => 2", "link => 2"))
refined("s(y) with three random effects", cohort, 7, marker_scale = "sqrt", marker_model = "time + ns(time_treated, 3)",
        random_effects = "time + sqrt(time_treated)", death_model = "s(y) + treated")

# Yearly measurements with an error as large as the spread between patients.
link <- -1
noisy_cohort <- function(n, keep_fates = FALSE) {
  intercept <- rnorm(n)
  slope <- rnorm(n, -0.2, 0.2)
  rise <- link * slope
  death <- suppressWarnings(log1p(rexp(n) * rise / (0.05 * exp(link * intercept))) / rise)
  lost <- pmin(rexp(n, 0.1), 5)
  died <- !is.na(death) & death <= lost
  patients <- data.frame(patient_id = 1:n, death = ifelse(died, death, NA), last_contact = ifelse(died, death, lost))
  visits <- subset(expand.grid(visit_time = 0:4, patient_id = 1:n), visit_time <= patients$last_contact[patient_id])
  visits$y <- intercept[visits$patient_id] + slope[visits$patient_id] * visits$visit_time + rnorm(nrow(visits))
  if (keep_fates) write_table("fates", data.frame(patient_id = as.character(1:n), true_death = as.numeric(death)))
  load_cohort(patients, visits)
}

set.seed(1)
cohorts <- scaled(200)
fits <- do.call(rbind, replicate(cohorts, simplify = FALSE, {
  cohort <- noisy_cohort(1000)
  do.call(rbind, lapply(c("two_step", "likelihood"), function(method) {
    fit <- joint_model(cohort, marker_model = "time", random_effects = "time", death_model = "y", joint_fit = method)
    data.frame(method, fit[fit$term %in% c("time", "y"), c("term", "estimate", "std_error")], truth = c(-0.2, link))
  }))
}))
results <- do.call(rbind, lapply(split(fits, fits[c("method", "term")]), function(one) {
  error <- one$estimate - one$truth
  data.frame(one[1, c("term", "method", "truth")], bias = mean(error), spread = sd(error),
             std_error = mean(one$std_error), coverage = mean(abs(error) < 1.96 * one$std_error))
}))
print(results, digits = 3, row.names = FALSE)
full <- results[results$method == "likelihood", ]
check("two steps are biased by more than a standard error",
      with(results[results$method == "two_step", ], all(abs(bias) > std_error)))
check("the full likelihood is not biased", all(abs(full$bias) < full$spread * max(0.25, 3 / sqrt(cohorts))))
check("its intervals cover", all(abs(full$coverage - 0.95) < 3 * sqrt(0.95 * 0.05 / cohorts)))

cohort <- noisy_cohort(scaled(40000), keep_fates = TRUE)
for (method in c("two_step", "likelihood")) {
  lost <- query(sprintf(
    "SELECT avg(dead::int) AS drawn, avg((true_death <= 4.5 IS TRUE)::int) AS truth, count(*) / 5 AS n
     FROM dtr.impute(%s, '{4.5}', marker_model => 'time', random_effects => 'time', death_model => 'y',
                     marker_scale => 'identity', joint_fit => '%s', imputations => 5)
     JOIN fates USING (patient_id)
     WHERE patient_id::int IN (SELECT patient_id FROM patients WHERE death IS NULL AND last_contact < 4.5)",
    cohort, method
  ))
  figures <- sprintf("%.1f%% drawn, %.1f%% true", 100 * lost$drawn, 100 * lost$truth)
  if (method == "two_step") cat("deaths among the lost, two steps:", figures, "\n")
}
check("deaths among the lost, full likelihood",
      abs(lost$drawn - lost$truth) < 3 * sqrt(2 * lost$truth / lost$n), figures)
finish()
