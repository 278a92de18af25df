# The estimators against R, on the data sets that its packages ship.
# With tied data a quantile regression has many solutions, so there the check loss is compared. What has no SQL function
# on plain rows is called through a small C driver.
source("test/lib/common.R")
suppressMessages({
  library(survival)
  library(splines)
  library(quantreg)
})

tolerance <- 1e-6
agree <- function(what, actual, expected) check_close(what, unname(actual), unname(c(expected)), tolerance)
column_list <- function(x) sprintf("ARRAY[%s]::float8[]", paste0("x", seq_len(ncol(x)), collapse = ", "))
write_rows <- function(x, ...) {
  write_table("sample", data.frame(..., setNames(as.data.frame(x), paste0("x", seq_len(ncol(x))))))
}

load_driver <- function() {
  library_file <- tempfile(fileext = ".so")
  core <- list.files(c("src/base", "src/stats"), "[.]c$", full.names = TRUE, recursive = TRUE)
  sources <- c("test/validate/driver/driver.c", "test/unit/heap_host.c", core)
  flags <- c("-O1", "-shared", "-fPIC", "-Isrc", "-Itest/unit", "-o", library_file)
  stopifnot(system2("cc", c(flags, sources, "-lgsl", "-lgslcblas", "-lm")) == 0)
  dyn.load(library_file)
}
load_driver()

# Cox's model

start_stop <- function(fit) {
  y <- unclass(model.response(model.frame(fit)))
  data.frame(start = if (ncol(y) == 3) y[, 1] else -1, stop = y[, ncol(y) - 1], event = y[, ncol(y)] == 1,
             weight = if (is.null(fit$weights)) 1 else unname(fit$weights))
}

compare_cox <- function(what, fit) {
  write_rows(fit$x, start_stop(fit))
  ours <- query(sprintf("SELECT (fit).loglik, (fit).null_loglik, s.*
                         FROM (SELECT dtr.cox(start, stop, event, %s, weight) FROM sample) f (fit), dtr.summary(fit) s",
                        column_list(fit$x)))
  kept <- !is.na(coef(fit))
  theirs <- summary(fit)$coefficients[kept, , drop = FALSE]
  if (!all(kept)) check(paste("coxph:", what, "drops the same"), all(is.na(ours$estimate) == !kept))
  ours <- ours[kept, ]
  agree(paste("coxph:", what), c(ours$estimate, ours$std_error, ours$p, ours$null_loglik[1], ours$loglik[1]),
        c(theirs[, c("coef", "se(coef)", "Pr(>|z|)")], fit$loglik))
}

compare_zph <- function(what, fit, data) {
  rows <- start_stop(fit)
  rows <- cbind(as.matrix(rows[c("stop", "weight", "start", "event")]), fit$x)
  n_terms <- length(fit$assign)
  ours <- .C("driver_cox", as.double(t(rows)), c(dim(rows), n_terms), as.integer(fit$method == "breslow"),
             rep(seq_len(n_terms) - 1L, lengths(fit$assign)), coef = double(ncol(fit$x)),
             tests = double(3 * (n_terms + 1)), hazard = double(nrow(rows)))
  tests <- matrix(ours$tests, ncol = 3, byrow = TRUE)
  agree(paste("cox.zph:", what), c(tests[!is.na(tests[, 1]), ]), cox.zph(fit)$table)
  curve <- suppressWarnings(survfit(fit, newdata = data[rownames(fit$x)[1], ], se.fit = FALSE))
  hazard <- curve$cumhaz[curve$n.event > 0]
  agree(paste("baseline:", what), ours$hazard[seq_along(hazard)], hazard)
}

cox_case <- function(what, formula, data, ties = "efron") {
  if (is.null(data$case_weight)) data$case_weight <- 1
  fit <- do.call(coxph, list(formula, data, weights = quote(case_weight), ties = ties, robust = FALSE, x = TRUE,
                             model = TRUE, eps = 1e-11))
  if (ties == "efron") compare_cox(what, fit)
  compare_zph(what, fit, data)
}

pbc_visits <- transform(pbcseq, stop = ave(day, id, FUN = function(day) c(day[-1], NA)))
pbc_visits <- transform(pbc_visits, died = is.na(stop) & status == 2, stop = ifelse(is.na(stop), futime, stop))
lung_months <- transform(lung, time = ceiling(time / 30), case_weight = 0.25 + (seq_along(time) %% 7) / 3)
# Every other time is off by a rounding error, so only merged ties give R's answer.
lung_blurred <- transform(lung_months, time = time * (1 + 1e-12 * seq_along(time) %% 2), case_weight = 1)

cox_case("heart, start-stop", Surv(start, stop, event) ~ (age + surgery) * transplant + year, heart)
cox_case("pbcseq, splines", Surv(day, stop, died) ~ ns(log(bili), 3) + albumin + factor(edema) + age, pbc_visits)
cox_case("cgd, repeated events", Surv(tstart, tstop, status) ~ treat + hos.cat + age, cgd)
cox_case("lung, ties and weights", Surv(time, status) ~ age + sex + ph.karno + wt.loss, lung_months)
cox_case("lung, Breslow's ties", Surv(time, status) ~ age + sex + ph.karno, lung_months, "breslow")
cox_case("lung, near ties", Surv(time, status) ~ age + sex, lung_blurred)
cox_case("veteran, collinear", Surv(time, status) ~ karno + age + I(karno - 2 * age) + celltype, veteran)
cox_case("flchain", Surv(futime, death) ~ age + sex + kappa + lambda + creatinine, flchain)

compare_infinite <- function() {
  data <- transform(ovarian, late = as.numeric(futime > 1000))
  warned <- tryCatch(coxph(Surv(futime, fustat) ~ age + late, data), warning = conditionMessage)
  fit <- suppressWarnings(coxph(Surv(futime, fustat) ~ age + late, data, x = TRUE, model = TRUE))
  write_rows(fit$x, start_stop(fit))
  ours <- query("SELECT s.* FROM dtr.summary((SELECT dtr.cox(start, stop, event, ARRAY[x1, x2]) FROM sample)) s")
  check("coxph: ovarian, flags the same infinite coefficient",
        grepl("variable +2 ;", warned) && identical(ours$note, c(NA, "may be infinite")))
  agree("coxph: ovarian, the finite one", c(ours$estimate[1], ours$std_error[1]), c(coef(fit)[1], sqrt(fit$var[1])))
}
compare_infinite()

# Nelson-Aalen

curve_case <- function(what, time, event, weight = rep(1, length(time))) {
  write_table("sample", data.frame(time, event, weight))
  ours <- query("SELECT * FROM dtr.steps((SELECT dtr.nelson_aalen(time, event, weight) FROM sample))")
  fit <- survfit(Surv(time, event) ~ 1, weights = weight, ctype = 1, stype = 2, se.fit = FALSE)
  theirs <- with(fit, cbind(time, n.risk, n.event, cumhaz, surv)[n.event > 0, ])
  agree(paste("survfit:", what), unlist(ours), theirs)
}

with(flchain, curve_case("flchain", futime, death == 1))
with(lung_months, curve_case("lung, ties and weights", time, status == 2, case_weight))
with(lung_blurred, curve_case("lung, near ties", time, status == 2))

# `state` is 0 for none, 1 for the event and 2 for a competing one. With several states survfit's counts are unweighted.
risk_case <- function(what, start, stop, state, weight = rep(1, length(stop))) {
  write_table("sample", data.frame(start, stop, state, weight))
  ours <- query("SELECT time, risk, event_free FROM dtr.risk_steps(
                   (SELECT dtr.aalen_johansen(start, stop, state = 1, state = 2, weight) FROM sample))")
  fit <- survfit(Surv(start, stop, factor(state, 0:2)) ~ 1, weights = weight, id = seq_along(stop), se.fit = FALSE)
  theirs <- with(fit, cbind(time, pstate[, 2:1])[rowSums(n.event) > 0, ])
  agree(paste("survfit:", what), unlist(ours), theirs)
}

with(mgus2, {
  months <- ifelse(pstat == 1, ptime, futime)
  state <- ifelse(pstat == 1, 1, 2 * death)
  risk_case("mgus2, death competing", 0 * months, months, state)
  risk_case("mgus2, by age, with weights and near ties", age, age + months / 12, state, 0.3 + id %% 7 / 3)
})

# Natural splines

spline_case <- function(what, x, df, intercept) {
  theirs <- ns(x, df = df, intercept = intercept)
  knots <- sort(c(attr(theirs, "knots"), attr(theirs, "Boundary.knots")))
  at <- c(x, min(x) - sd(x), max(x) + sd(x))
  ours <- .C("driver_spline", knots, length(knots), as.integer(intercept), at, length(at),
             basis = double(length(at) * df))
  agree(paste("ns:", what), ours$basis, t(predict(theirs, at)))
}

spline_case("pbcseq, bilirubin, 4 df", pbcseq$bili, 4, FALSE)
spline_case("heart, age, 7 df with intercept", heart$age, 7, TRUE)

# Quantile regression

check_loss <- function(residual, weight, tau) sum(weight * residual * (tau - (residual < 0)))

our_quantile_fit <- function(x, tau) {
  query(sprintf("SELECT (fit).objective, s.*
                 FROM (SELECT dtr.quantile_regression(y, %s, weight, %.17g) FROM sample) f (fit), dtr.summary(fit) s",
                column_list(x), tau))
}

# Where the solution is not unique only the objective can agree. It is computed afresh from the coefficients.
quantile_case <- function(what, formula, data, unique, taus = c(0.1, 0.5, 0.9)) {
  if (is.null(data$case_weight)) data$case_weight <- 1
  frame <- do.call(model.frame, list(formula, data, weights = quote(case_weight)))
  x <- model.matrix(terms(frame), frame)
  y <- model.response(frame)
  weight <- model.weights(frame)
  write_rows(x, y, weight)
  pairs <- do.call(rbind, lapply(taus, function(tau) {
    ours <- our_quantile_fit(x, tau)
    fit <- suppressWarnings(rq(y ~ x - 1, tau = tau, weights = weight))
    losses <- cbind(c(ours$objective[1], check_loss(y - x %*% ours$estimate, weight, tau)),
                    check_loss(y - x %*% coef(fit), weight, tau))
    if (!unique) return(losses)
    rbind(losses, cbind(c(ours$estimate, ours$std_error), c(coef(summary(fit, se = "ker"))[, 1:2])))
  }))
  agree(paste("rq:", what), pairs[, 1], pairs[, 2])
}

data(engel, barro, Mammals)
quantile_case("engel", foodexp ~ income, engel, TRUE)
quantile_case("engel, weights", foodexp ~ ns(income, 3), transform(engel, case_weight = 1000 / income), TRUE)
quantile_case("barro, 14 columns", y.net ~ . - case_weight, barro, TRUE)
quantile_case("Mammals, objective", speed ~ log(weight) + hoppers + specials, Mammals, FALSE)
quantile_case("flchain, tied, objective", flc.grp ~ sex * mgus + factor(sample.yr), flchain, FALSE, c(0.02, 0.25, 0.5))
quantile_case("nafld1, objective", age ~ male * status + ns(bmi, 4), nafld1, FALSE, c(0.01, 0.5, 0.75))

compare_weighted_quantile <- function() {
  taus <- c(0.1, 0.37, 0.5, 0.95)
  write_table("sample", data.frame(x = engel$foodexp, weight = engel$income))
  ours <- query(sprintf("SELECT dtr.weighted_quantile(x, weight, tau) AS q FROM sample, unnest('{%s}'::float8[]) tau
                         GROUP BY tau ORDER BY tau", toString(taus)))
  agree("rq: engel, weighted quantiles", ours$q, coef(rq(foodexp ~ 1, taus, engel, weights = income)))
}
compare_weighted_quantile()

structural_columns <- function(threshold, n_knots) {
  finite <- is.finite(threshold)
  knots <- quantile(unique(threshold[finite]), seq(0, 1, length.out = n_knots))
  basis <- ns(ifelse(finite, threshold, knots[1]), knots = knots[-c(1, n_knots)], Boundary.knots = range(knots),
              intercept = TRUE)
  cbind(finite * basis, threshold == Inf, threshold == -Inf)
}

# Age stands in for the threshold, with the youngest and the oldest for never and immediate.
msm_case <- function(what, y, threshold, weight, tau, n_knots) {
  write_table("sample", data.frame(y, threshold, weight))
  ours <- query(sprintf("SELECT y, threshold, weight, (fit).objective, dtr.predict(fit, threshold) AS fitted
                         FROM sample, (SELECT dtr.quantile_msm(y, threshold, weight, %g, %d) FROM sample) f (fit)",
                        tau, n_knots))
  fit <- suppressWarnings(rq(y ~ 0 + structural_columns(threshold, n_knots), tau, weights = weight))
  agree(paste("rq:", what), c(ours$objective[1], check_loss(ours$y - ours$fitted, ours$weight, tau)),
        rep(check_loss(y - fitted(fit), weight, tau), 2))
}

age_bands <- with(flchain, ifelse(age < 52, -Inf, ifelse(age > 85, Inf, age)))
with(flchain, msm_case("flchain, structural model, objective", kappa, age_bands, lambda, 0.5, 4))
with(flchain, msm_case("flchain, the same, tied, 6 knots", flc.grp, age_bands, 1 + death, 0.25, 6))

compare_mortality <- function(dead, threshold, weight) {
  write_table("sample", data.frame(id = seq_along(dead), dead, threshold, weight))
  ours <- query("SELECT dtr.predict(fit, threshold) AS fitted
                 FROM sample, (SELECT dtr.mortality_msm(dead, threshold, weight) FROM sample) f (fit) ORDER BY id")
  fit <- glm(dead ~ 0 + structural_columns(threshold, 4), quasibinomial, weights = weight, epsilon = 1e-12)
  agree("glm: flchain, smoothed mortality", ours$fitted, fitted(fit))
}
with(flchain, compare_mortality(death == 1, age_bands, lambda))

# Rubin's rules

compare_pooling <- function() {
  imputed <- mice::mice(mice::nhanes, m = 10, seed = 1, printFlag = FALSE)
  fits <- lapply(mice::complete(imputed, "all"), function(data) lm(chl ~ age + bmi, data))
  write_table("sample", data.frame(term = 1:3, estimate = c(sapply(fits, coef)),
                                   variance = c(sapply(fits, function(fit) diag(vcov(fit))))))
  ours <- query("SELECT (dtr.rubin(estimate, variance)).* FROM sample GROUP BY term ORDER BY term")
  pooled <- mice::pool(mice::as.mira(fits), dfcom = Inf)
  theirs <- summary(pooled, conf.int = TRUE)[c("estimate", "std.error", "df", "2.5 %", "97.5 %")]
  agree("mice::pool: nhanes", unlist(ours), c(unlist(theirs), pooled$pooled$fmi))
}
compare_pooling()

finish()
