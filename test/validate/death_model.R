# The death model against coxph on a row for each patient and death time, with levels from lmer.
source("test/validate/joint/common.R")
library(survival)

expand <- function(patients, marker) {
  times <- sort(unique(patients$death))
  reached <- findInterval(patients$last_contact, times)
  rows <- as.data.frame(lapply(patients, rep, reached))
  rows$step <- sequence(reached)
  rows$visit_time <- times[rows$step]
  rows$event <- !is.na(rows$death) & rows$death == rows$visit_time
  if (!is.null(rows$treatment)) {
    rows$treated <- !is.na(rows$treatment) & rows$treatment <= rows$visit_time
    rows$time_treated <- ifelse(rows$treated, rows$visit_time - rows$treatment, 0)
  }
  rows$y <- if (is.function(marker)) marker(rows) else predict(marker, rows, allow.new.levels = TRUE)
  rows
}

within_errors <- function(what, fit, peer) {
  death <- rows_of(fit, "death")
  errors <- sqrt(diag(vcov(peer)))
  worst <- max(abs(death$estimate - coef(peer)) / errors)
  check(paste(what, "coefficients"), worst < 0.1, sprintf("differ by %.3f standard errors (allowed: 0.1)", worst))
  check_close(paste(what, "standard errors"), death$std_error, errors, 0.02)
}

liver <- pbc()
marker <- exact_lmer(log(y) ~ visit_time + (visit_time | patient_id), liver$visits)
fit_liver <- function(patients, death_model) {
  joint_model(load_cohort(patients, liver$visits), marker_scale = "log", marker_model = "time", random_effects = "time",
              death_model = death_model)
}
liver_cox <- function(rows) coxph(Surv(step - 1, step, event) ~ y + age + trt, rows, eps = 1e-11)

quarterly <- transform(liver$patients, death = ceiling(4 * death) / 4, last_contact = ceiling(4 * last_contact) / 4)
death <- rows_of(fit_liver(quarterly, "y + age + trt"), "death")
rows <- expand(quarterly, marker)
peer <- liver_cox(rows)
check_close("pbcseq in quarters, at every death time: coefficients", death$estimate, coef(peer), 1e-6)
check_close("pbcseq in quarters, at every death time: standard errors", death$std_error, sqrt(diag(vcov(peer))), 1e-6)
within_errors("pbcseq, 76 intervals:", fit_liver(liver$patients, "y + age + trt"),
              liver_cox(expand(liver$patients, marker)))

# mgcv's Poisson model with a level for each death time is Cox's with Breslow's ties, so deaths are made distinct.
few <- liver$patients
few$death <- few$death + few$patient_id * 1e-7
few$last_contact <- ifelse(is.na(few$death), few$last_contact, few$death)
few$death[rank(few$death) %% 2 == 0] <- NA
rows <- expand(few, marker)
midpoints <- predict(marker, transform(few, visit_time = last_contact / 2))
knots <- unname(quantile(midpoints, 0:8 / 8))
peer <- mgcv::gam(event ~ factor(step) + s(y, bs = "cr", k = 9) + age, poisson, rows, knots = list(y = knots),
                  method = "REML")
levels <- seq(-1, 3, 0.5)
theirs <- as.vector(predict(peer, data.frame(y = levels, step = 1, age = 0)))
curve <- rows_of(fit_liver(few, "s(y) + age"), "death", "^s")$estimate
ours <- splines::ns(levels, knots = knots[2:8], Boundary.knots = range(knots)) %*% curve
worst <- max(abs(ours - mean(ours) - theirs + mean(theirs)))
check("s(y), against mgcv", worst < 0.02,
      sprintf("log hazard differs by %.4f (allowed: 0.02) over a range of %.1f", worst, diff(range(theirs))))

for (link in c(1, 2)) {
  clinic <- simulated(3000, "timestamps => true", paste("link =>", link))
  marker <- suppressWarnings(exact_lmer(sqrt(y) ~ visit_time + sqrt(time_treated) + (I(visit_time / 365) | patient_id),
                                        clinic$visits))
  fit <- joint_model(do.call(load_cohort, clinic), marker_scale = "sqrt", marker_model = "time + sqrt(time_treated)",
                     random_effects = "time", death_model = "y + treated + age")
  within_errors(sprintf("%d death times in 12 intervals, link %g:", sum(!is.na(clinic$patients$death)), link), fit,
                coxph(Surv(step - 1, step, event) ~ y + treated + age, expand(clinic$patients, marker)))
}

# With a random intercept alone, the levels follow from the fit in closed form.
clinic <- simulated(scaled(100000), "link => 2")
clinic$patients <- transform(clinic$patients, death = ceiling(death / 122) * 122,
                             last_contact = ceiling(last_contact / 122) * 122)
fit <- joint_model(do.call(load_cohort, clinic), marker_scale = "sqrt", marker_model = "time", random_effects = "1",
                   death_model = "y + treated + age")
line <- function(rows) drop(cbind(1, rows$visit_time) %*% rows_of(fit, "marker")$estimate)
spreads <- rows_of(fit, "variance")$estimate
sums <- rowsum(cbind(sqrt(clinic$visits$y) - line(clinic$visits), 1), clinic$visits$patient_id)
effects <- numeric(nrow(clinic$patients))
effects[as.integer(rownames(sums))] <- sums[, 1] / (sums[, 2] + (spreads[2] / spreads[1])^2)
rows <- expand(clinic$patients, function(rows) line(rows) + effects[rows$patient_id])
within_errors("100,000 patients, heavy ties, sampled rows:", fit,
              coxph(Surv(step - 1, step, event) ~ y + treated + age, rows))
finish()
