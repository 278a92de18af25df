# The marker model against lme4, nlme and mgcv.
source("test/validate/joint/common.R")

against_lmer <- function(what, fit, peer) {
  marker <- rows_of(fit, "marker")
  components <- as.data.frame(lme4::VarCorr(peer))
  is_sd <- is.na(components$var2)
  check_close(paste(what, "fixed effects"), marker$estimate, lme4::fixef(peer), 1e-6)
  check_close(paste(what, "their standard errors"), marker$std_error, sqrt(diag(as.matrix(vcov(peer)))), 1e-6)
  check_close(paste(what, "variance components"),
              c(rows_of(fit, "variance", "^sd")$estimate, rows_of(fit, "variance", "^cor")$estimate),
              c(components$sdcor[is_sd], components$sdcor[!is_sd]), 1e-4)
  check_close(paste(what, "restricted likelihood"), marker$log_likelihood[1], as.numeric(logLik(peer)), 1e-9)
}

repeated <- function(id, time, y) {
  visits <- data.frame(patient_id = as.integer(factor(id)), visit_time = as.numeric(time), y)
  list(patients = data.frame(patient_id = unique(visits$patient_id), last_contact = max(visits$visit_time)),
       visits = visits)
}

sets <- list(sleepstudy = with(lme4::sleepstudy, repeated(Subject, Days, Reaction)),
             Orthodont = with(nlme::Orthodont, repeated(Subject, age, distance)),
             ChickWeight = with(datasets::ChickWeight, repeated(Chick, Time, weight)))
for (name in names(sets)) {
  fit <- joint_model(do.call(load_cohort, sets[[name]]), marker_model = "time", random_effects = "time")
  against_lmer(paste0(name, ":"), fit, exact_lmer(y ~ visit_time + (visit_time | patient_id), sets[[name]]$visits))
}

# In years, which lmer needs.
clinic <- simulated(1000)
times <- c("treatment", "death", "last_contact")
clinic$patients[times] <- clinic$patients[times] / 365
clinic$visits[c("visit_time", "time_treated")] <- clinic$visits[c("visit_time", "time_treated")] / 365
fit <- joint_model(do.call(load_cohort, clinic), marker_scale = "sqrt", marker_model = "age + time + time_treated",
                   random_effects = "time + time_treated")
against_lmer("three random effects:", fit, exact_lmer(
  sqrt(y) ~ age + visit_time + time_treated + (visit_time + time_treated | patient_id), clinic$visits
))

liver <- pbc()
cohort <- do.call(load_cohort, liver)
fit <- joint_model(cohort, marker_scale = "log", marker_model = "age + trt + ns(time, 3)", random_effects = "time")
against_lmer("pbcseq:", fit,
             exact_lmer(log(y) ~ age + trt + splines::ns(visit_time, 3) + (visit_time | patient_id), liver$visits))

fit <- joint_model(cohort, marker_scale = "log", marker_model = "age + time", random_effects = "time",
                   variance_model = "time + trt")
peer <- suppressWarnings(nlme::lme(
  log(y) ~ age + visit_time, liver$visits, ~ visit_time | patient_id,
  weights = nlme::varComb(nlme::varExp(form = ~visit_time), nlme::varExp(form = ~trt)),
  control = nlme::lmeControl(opt = "optim", msTol = 1e-15, msMaxIter = 2000, niterEM = 100)
))
slopes <- rows_of(fit, "variance", "^log variance")
check_close("variance function: restricted likelihood", fit$log_likelihood[1], as.numeric(logLik(peer)), 1e-9)
check_close("variance function: its coefficients", slopes$estimate,
            2 * c(log(peer$sigma), coef(peer$modelStruct$varStruct)), 1e-4)

# lme stops short of the optimum and has a rough Hessian, so the rest is checked on lmer's profile.
weighted_lmer <- function(at) {
  data <- transform(liver$visits, precision = exp(-at[1] * visit_time - at[2] * trt))
  exact_lmer(log(y) ~ age + visit_time + (visit_time | patient_id), data, weights = data$precision)
}
check_close("variance function: fixed effects", rows_of(fit, "marker")$estimate,
            lme4::fixef(weighted_lmer(slopes$estimate[-1])), 1e-6)
hessian <- optimHess(slopes$estimate[-1], function(at) -as.numeric(logLik(weighted_lmer(at))))
check_close("variance function: standard errors", slopes$std_error[-1], sqrt(diag(solve(hessian))), 1e-2)

fit <- joint_model(cohort, marker_scale = "log", marker_model = "s(time)", random_effects = "1")
knots <- quantile(liver$visits$visit_time, 0:8 / 8)
knots <- unique(unname(knots))
liver$visits$id <- factor(liver$visits$patient_id)
peer <- mgcv::gam(log(y) ~ s(visit_time, bs = "cr", k = length(knots)) + s(id, bs = "re"), data = liver$visits,
                  knots = list(visit_time = knots), method = "REML")
years <- 0:12
basis <- cbind(1, splines::ns(years, knots = head(knots[-1], -1), Boundary.knots = range(knots)))
check_close("s(time): the curve, against mgcv", drop(basis %*% rows_of(fit, "marker")$estimate),
            as.vector(predict(peer, data.frame(visit_time = years, id = 1), exclude = "s(id)")), 1e-3)

# With no true slopes, about half of the fits are singular.
set.seed(1)
gaps <- replicate(20, {
  flat <- repeated(rep(1:30, each = 4), c(0, 1, 2, 3), rep(rnorm(30), each = 4) + rnorm(120))
  fit <- joint_model(do.call(load_cohort, flat), marker_model = "time", random_effects = "time")
  peer <- exact_lmer(y ~ visit_time + (visit_time | patient_id), flat$visits)
  c(gap = fit$log_likelihood[1] - as.numeric(logLik(peer)), singular = lme4::isSingular(peer))
})
check("at the boundary, the likelihood is no lower than lmer's",
      min(gaps["gap", ]) > -1e-8 && any(gaps["singular", ] > 0),
      sprintf("%d of 20 singular; least gain %.1e", sum(gaps["singular", ]), min(gaps["gap", ])))
finish()
