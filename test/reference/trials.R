# Writes trials.csv, which test/tap/trials.sql holds dtr to: sequential trials by stacking, and a bootstrap of patients.
#   test/scripts/with-cluster Rscript test/reference/trials.R
source("test/lib/common.R")
source("test/reference/stacking.R")
psql("\\i test/reference/trials_cohort.sql")
months <- setDT(query("
  SELECT patient_id AS id, visit_time / 30 AS m, ldl, weak, sex,
         (SELECT count(*) FROM doses AS d WHERE d.patient_id = p.patient_id AND start < visit_time) AS starts,
         (SELECT count(*) FROM doses AS d WHERE d.patient_id = p.patient_id AND start < visit_time
                                            AND (stop < visit_time) IS NOT TRUE) AS was_on,
         (SELECT count(*) FROM doses AS d WHERE d.patient_id = p.patient_id AND start <= visit_time
                                            AND (stop <= visit_time) IS NOT TRUE) AS on,
         (death = visit_time + 15) IS TRUE::int AS died,
         (last_contact = visit_time + 20 AND last_contact < 440)::int AS lost
  FROM labs JOIN people AS p USING (patient_id) ORDER BY 1, 2"))
for (flag in c("was_on", "on", "died", "lost")) set(months, j = flag, value = months[[flag]] == 1)

changes <- function(s) so_far(s, s$on != s$was_on)
start_when <- function(holds) function(s) ifelse(changes(s) == 0, holds(s), NA)
first_value <- function(s, x) x[s$j == 0][s$person_trial]
within_a_month <- function(s) {
  ifelse(changes(s) > 0, NA, ifelse(s$j == 0, (1 - exp(-s$hazard)) / (1 - exp(-s$hazard - s$next_hazard)), 1))
}
models <- list(start = "ldl + weak", stop = "weak", loss = "weak + on", death = "weak + ldl + on")
designs <- list(
  new = list(eligible = function(x) x$starts == 0 & x$ldl >= 110, trials = 6, length = 4, grace = 1, models = models,
             rules = list("never start" = never_start, "start within 0" = start_at_once,
                          "start within 30" = within_a_month,
                          "start when ldl >= 140 within 0" = start_when(function(s) s$ldl >= 140),
                          "start when time >= 60 OR ldl > at_entry(ldl) within 0" =
                            start_when(function(s) s$j >= 2 | s$ldl > first_value(s, s$ldl)),
                          "start within 0; never stop" = function(s) as.numeric(s$j == 0))),
  current = list(eligible = function(x) x$was_on, trials = Inf, length = 4, grace = 0, models = models,
                 rules = list("never stop" = function(s) rep(0, nrow(s)),
                              "stop within 0; never restart" = function(s) as.numeric(s$j == 0)))
)

# Those who are not lost in the last month have no hazard of it, so the end of the study needs no care here.
figures <- function(stacked, weight) {
  of_patient <- function(x) rowsum(as.numeric(x), stacked$id)
  weakly <- weight * first_value(stacked, stacked$weak)
  c(risk = risk_of(stacked, weight, stacked$died), modelled_risk = risk_of(stacked, weight, stacked$chance_of_death),
    `risk of the weak` = risk_of(stacked, weakly, stacked$died), patients = sum(of_patient(stacked$j == 0) > 0),
    `person-trials` = sum(stacked$j == 0), events = sum(of_patient(stacked$died & weight > 0) > 0))
}

set.seed(1)
expected <- rbindlist(lapply(names(designs), function(users) {
  design <- designs[[users]]
  stacked <- stacked_trials(months, design)
  design$models$death <- NULL
  resampled <- resampled_risks(months, design, 400)
  rbindlist(lapply(names(design$rules), function(regime) {
    values <- c(figures(stacked, weigh(stacked, design$rules[[regime]])), std_error = sd(resampled[, regime]))
    data.table(users, regime, quantity = names(values), value = signif(values, 10))
  }))
}))
fwrite(expected, "test/reference/trials.csv")
