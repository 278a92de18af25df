# dtr.risks on data that R's survival package ships, against that package.
source("test/lib/common.R")
suppressMessages(library(survival))

# mgus2: progression to a plasma cell malignancy, with death competing. Months are taken as days.
write_table("mgus", with(mgus2, data.frame(
  patient_id = id, sex = as.character(sex), treatment = NA_real_, pcm = ifelse(pstat == 1, ptime, NA),
  death = ifelse(death == 1, futime, NA), last_contact = futime
)))
horizons <- c(12, 60, 120, 240, 360)
found <- query(sprintf(
  "SELECT coalesce(subgroup, 'all') AS subgroup, horizon, outcome, measure, estimate, std_error
   FROM dtr.risks(dtr.cohort('mgus', covariates => '{sex}', events => '{pcm}', time_unit => 'days'),
                  horizons => '{%s}', outcomes => ARRAY['pcm', 'death', 'pcm or death'], subgroups => 'sex',
                  dropout_model => '1', bootstraps => 1000, save_to => 'mgus_run')
   WHERE regime = 'usual care'", paste(horizons, collapse = ",")
))
of <- function(group, what, how = "risk") {
  found[found$subgroup == group & found$outcome == what & found$measure == how, ]
}
first_event <- function(data) {
  with(data, survfit(Surv(ifelse(pstat == 1, ptime, futime), factor(ifelse(pstat == 1, 1, 2 * death), 0:2)) ~ 1))
}
for (group in c("all", "F", "M")) {
  data <- mgus2[group == "all" | mgus2$sex == group, ]
  states <- summary(first_event(data), times = horizons)
  alive <- survfit(Surv(futime, death) ~ 1, data)
  days_alive <- vapply(horizons, function(h) summary(alive, rmean = h)$table[["rmean"]], 0)
  check_close(paste("mgus2, progression:", group), of(group, "pcm")$estimate, states$pstate[, 2], 1e-6)
  check_close(paste("mgus2, progression or death:", group), of(group, "pcm or death")$estimate,
              1 - states$pstate[, 1], 1e-6)
  check_close(paste("mgus2, death:", group), of(group, "death")$estimate,
              1 - summary(alive, times = horizons)$surv, 1e-6)
  check_close(paste("mgus2, restricted mean:", group), of(group, "death", "restricted_mean")$estimate, days_alive, 1e-6)
}
# A standard error from 1,000 resamples is itself uncertain by 2%.
check_close("mgus2: standard errors, to 10 years", of("all", "pcm")$std_error[1:3],
            summary(first_event(mgus2), times = horizons[1:3])$std.err[, 2], 0.1)
curve <- query("SELECT time, risk, at_risk FROM mgus_run.curves
                WHERE subgroup IS NULL AND outcome = 'pcm' AND regime = 'usual care'")
states <- summary(first_event(mgus2), times = curve$time)
check_close("mgus2: the saved curve", curve$risk, states$pstate[, 2], 1e-6)
check_close("mgus2: its numbers at risk", curve$at_risk, states$n.risk[, 1], 0)

# jasa: heart transplant within 60 days, or never. There is no marker, and no table of visits.
write_table("jasa", with(jasa, data.frame(
  patient_id = seq_along(age), age = age, surgery = surgery == 1, treatment = wait.time,
  death = ifelse(fustat == 1, futime, NA), last_contact = futime
)))
call <- "dtr.risks(dtr.cohort('jasa', covariates => '{age,surgery}'), horizons => '{180,365}', grace => 60 %s)"
print(query(sprintf(
  "SELECT horizon, outcome, regime, measure, round(estimate::numeric, 3) AS estimate,
          round(ci_lower::numeric, 3) AS lower, round(ci_upper::numeric, 3) AS upper, followers,
          round(effective_n) AS effective_n, events, standing FROM %s", sprintf(call, "")
)), row.names = FALSE, width = 200)

# Unweighted, a rule's curve is that of the patients cloned and censored on leaving it, which comes before death.
cloned <- function(left) with(jasa, data.frame(time = pmin(futime, left - 0.5), dead = fustat == 1 & futime < left))
waited <- ifelse(is.na(jasa$wait.time), Inf, jasa$wait.time)
clones <- list(never = cloned(waited), immediate = cloned(ifelse(waited > 60, 60, Inf)), "usual care" = cloned(Inf))
plain <- query(sprintf("SELECT * FROM %s WHERE outcome = 'death' AND horizon = 365",
                       sprintf(call, ", weighted => false")))
for (rule in c("never", "immediate")) {
  own <- plain[plain$regime == rule, ]
  both <- rbind(cbind(clones[[rule]], arm = 1), cbind(clones[["usual care"]], arm = 0))
  check_close(paste("jasa, unweighted risk:", rule), own$estimate[own$measure == "risk"],
              1 - summary(survfit(Surv(time, dead) ~ 1, clones[[rule]]), times = 365)$surv, 1e-6)
  check_close(paste("jasa, unweighted hazard ratio:", rule), own$estimate[own$measure == "hazard_ratio"],
              exp(coef(coxph(Surv(time, dead & time <= 365) ~ arm, both, ties = "breslow"))), 1e-6)
}
finish()
