# The default outcome model against the weights alone, in clinics whose truth is simulated. No clinic's hazard is
# of the model's form. The aims, over the clinics with a drug that works:
#   the modelled risk has on average at most 0.65 of the weighted risk's root mean square error;
#   its intervals cover at least 91% of the time where no check fails.
# With a useless drug, its differences from usual care cover 0 at least 92% of the time.
#   DTR_COHORTS  for each clinic (60)     DTR_RESAMPLES  for each cohort (40)
source("test/lib/common.R")

n_cohorts <- setting("DTR_COHORTS", 60)
n_resamples <- setting("DTR_RESAMPLES", 40)
n_patients <- 2000
n_for_truth <- scaled(200000)
months <- 18
horizon <- 30 * months
limits <- c(never = -Inf, "< 250" = 250, "< 350" = 350, "< 450" = 450, immediate = Inf, "usual care" = NA)

# The marker's true level, on the scale of its root, falls until treatment and then rises. Visits are on the first
# day of some months. Treatment starts at a visit, more often after a low result and in the old. Deaths and losses
# come on any later day of the month.
usual <- list(visit = function(level) 1 / 3, error = 0.5, frailty = 0, rise = 0.4, harm = 0.16,
              benefit = function(months_on) 0.4, sign = 0)
clinics <- lapply(list(
  "irregular visits" = list(visit = function(level) plogis(-0.8 - 0.15 * (level - 19))),
  "marker with error" = list(error = 2.5),
  "benefit builds up" = list(benefit = function(months_on) 1.2 * (1 - exp(-months_on / 6)) - 0.3),
  "unrecorded frailty" = list(frailty = 0.9),
  # The drug lifts what is measured, and nothing else. Death follows the level that the patient would have had.
  "useless drug" = list(rise = 0, sign = 0.4, benefit = function(months_on) 0)
), modifyList, x = usual)

# Under a limit, treatment starts at the first result below it, and nobody is lost.
simulate <- function(clinic, n, limit = NA, with_losses = FALSE) {
  age <- round(rnorm(n, 45, 10))
  level <- rnorm(n, 20, 3.5)
  fall <- rnorm(n, 0.25, 0.1)
  frailty <- rnorm(n, 0, clinic$frailty)
  result <- months_on <- numeric(n)
  start <- death <- lost <- rep(Inf, n)
  visits <- list()
  for (month in 0:months) {
    day <- 30 * month
    here <- is.infinite(death) & is.infinite(lost)
    seen <- here & (month == 0 | runif(n) < clinic$visit(level))
    result[seen] <- round(pmax(level + clinic$sign * months_on + rnorm(n, 0, clinic$error), 1)^2)[seen]
    if (with_losses) visits[[month + 1]] <- data.frame(patient_id = which(seen), visit_time = day, cd4 = result[seen])
    chance <- plogis(-1 - 0.2 * (sqrt(result) - 19) + 0.02 * (age - 45))
    starts <- if (is.na(limit)) runif(n) < chance else result < limit
    start[seen & starts & is.infinite(start)] <- day
    on <- is.finite(start)
    if (month == months) break
    hazard <- exp(-4.7 - clinic$harm * (level - 19) + 0.004 * (level - 19)^2 + 0.03 * (age - 45) + frailty -
                    on * clinic$benefit(months_on))
    dies <- here & runif(n) < -expm1(-hazard)
    death[dies] <- day + sample(29, sum(dies), TRUE)
    leaves <- with_losses & here & runif(n) < plogis(-5 - 0.05 * (sqrt(result) - 19) - 0.4 * on)
    lost[leaves] <- day + sample(29, sum(leaves), TRUE)
    death[lost < death] <- Inf
    level <- level + ifelse(on & clinic$rise > 0, clinic$rise, -fall) + rnorm(n, 0, 0.4)
    months_on <- months_on + on
  }
  known <- function(day) ifelse(is.finite(day), day, NA)
  list(risk = mean(is.finite(death)), visits = do.call(rbind, visits),
       patients = data.frame(patient_id = seq_len(n), age, treatment = known(start), death = known(death),
                             last_contact = pmin(death, lost, horizon)))
}

analyse <- function(clinic, cohort) {
  records <- simulate(clinic, n_patients, with_losses = TRUE)
  write_table("patients", records$patients)
  write_table("visits", records$visits)
  cbind(cohort, query(sprintf(
    "SELECT regime, measure, estimate, ci_lower, ci_upper, difference_lower, difference_upper,
            coalesce(note LIKE '%%fail%% on %%', false)::int AS warned,
            coalesce(note LIKE '%%modelled_risk%%', false)::int AS disagree
     FROM dtr.risks(dtr.cohort('patients', 'visits', 'cd4', '{age}'), '{250,350,450}', '{%d}', grace => 0,
                    outcomes => '{death ~ .}', bootstraps => %d, seed => %d)
     WHERE measure IN ('risk', 'modelled_risk')", horizon, n_resamples, cohort)))
}

# A statistic of some rows, and its Monte Carlo error from resamples of whole cohorts within each clinic.
with_error <- function(rows, statistic) {
  cohorts <- lapply(split(seq_len(nrow(rows)), rows$clinic), function(i) split(i, rows$cohort[i]))
  again <- replicate(100, statistic(rows[unlist(lapply(cohorts, sample, replace = TRUE), use.names = FALSE), ]))
  c(statistic(rows), sd(again, na.rm = TRUE))
}
shown <- function(figure, times = 1, digits = 2) {
  sprintf("%.*f (%.*f)", digits, times * figure[1], digits, times * figure[2])
}
percent <- function(figure) shown(figure, 100, 1)

modelled <- function(rows) rows[rows$measure == "modelled_risk", ]
weighted <- function(rows) rows[rows$measure == "risk", ]
rmse <- function(rows) sqrt(tapply(rows$error^2, paste(rows$clinic, rows$regime), mean))
error_ratio <- function(rows) mean(rmse(modelled(rows)) / rmse(weighted(rows)))
coverage <- function(rows) mean(rows$covers[rows$warned == 0])

set.seed(22)
rows <- do.call(rbind, lapply(names(clinics), function(name) {
  truth <- vapply(limits, function(limit) simulate(clinics[[name]], n_for_truth, limit)$risk, 0)
  if (name == "useless drug") truth[] <- mean(truth)
  found <- do.call(rbind, lapply(seq_len(n_cohorts), analyse, clinic = clinics[[name]]))
  cbind(clinic = name, truth = unname(truth[found$regime]), found)
}))
stopifnot(!anyNA(rows$truth), !anyNA(rows$estimate))
rows$error <- rows$estimate - rows$truth
rows$covers <- (rows$ci_lower <= rows$truth & rows$truth <= rows$ci_upper) %in% TRUE

cat("Points and percentages, with Monte Carlo errors in brackets. Each truth is good to about 0.1 points.\n")
options(width = 200)
for (name in names(clinics)) {
  cat("\n", name, "\n", sep = "")
  print(row.names = FALSE, do.call(rbind, lapply(names(limits), function(rule) {
    own <- rows[rows$clinic == name & rows$regime == rule, ]
    of <- function(part, statistic) with_error(part(own), statistic)
    data.frame(rule, truth = round(100 * own$truth[1], 1),
               "weights' bias" = shown(of(weighted, function(r) mean(r$error)), 100),
               "model's bias" = shown(of(modelled, function(r) mean(r$error)), 100),
               "weights' error" = shown(of(weighted, rmse), 100), "model's error" = shown(of(modelled, rmse), 100),
               ratio = shown(with_error(own, error_ratio)),
               "weights cover" = percent(of(weighted, function(r) mean(r$covers))),
               "model covers" = percent(of(modelled, function(r) mean(r$covers))),
               warned = percent(of(modelled, function(r) mean(r$warned))), check.names = FALSE)
  })))
  own <- rows[rows$clinic == name & rows$regime != "usual care", ]
  cat(sprintf("ratio %s; unwarned intervals cover %s; the two risks disagree in %s of cohorts\n",
              shown(with_error(own, error_ratio)), percent(with_error(modelled(own), coverage)),
              percent(with_error(own, function(r) mean(r$disagree)))))
}

# Under usual care the two risks are all but the same, so it is left out of the aims.
ruled <- rows[rows$regime != "usual care", ]
working <- ruled[ruled$clinic != "useless drug", ]
worse <- names(which(rmse(modelled(ruled)) > rmse(weighted(ruled))))
cat("\nThe model does worse than the weights in:", if (length(worse)) toString(worse) else "none", "\n")
ratio <- with_error(working, error_ratio)
check("the modelled risk has at most 0.65 of the error", ratio[1] <= 0.65, shown(ratio))
covered <- with_error(modelled(working), coverage)
check("its unwarned intervals cover at least 91%", covered[1] >= 0.91, percent(covered))
null <- with_error(modelled(ruled[ruled$clinic == "useless drug", ]),
                   function(r) mean((r$difference_lower <= 0 & 0 <= r$difference_upper) %in% TRUE))
check("a useless drug's differences cover 0 at least 92% of the time", null[1] >= 0.92, percent(null))
finish()
