# How often the check negative_control fails: by chance, and under a confounder that is left out.
# Frailty brings on treatment, death and both controls. Treatment cuts the hazard of death, and nothing else.
source("test/lib/common.R")
runs <- 200

failures <- function(patients, rate, covariates, design, seed) {
  set.seed(seed)
  n <- patients * runs
  frail <- rbinom(n, 1, 0.5)
  start <- floor(rexp(n, exp(frail) / 120))
  hazard <- exp(0.5 * frail) / 900
  death <- rexp(n, hazard)
  death <- ceiling(ifelse(death < start, death, start + (death - start) / 0.4))
  end <- pmin(death, ceiling(rexp(n, 1 / 2000)), 400)
  seen <- function(time) ifelse(time <= end, time, NA)
  event <- function() seen(ceiling(rexp(n, rate * exp(1.5 * frail))))
  name <- paste0("controls_", seed)
  write_table(name, data.frame(
    run = rep(seq_len(runs), each = patients), patient_id = seq_len(n), frail = frail, noise = rnorm(n),
    treatment = seen(start), death = seen(death), fracture = event(), cataract = event(), last_contact = end
  ))
  failed <- vapply(seq_len(runs), function(run) {
    query(sprintf(
      "SET client_min_messages = error;
       CREATE TEMP VIEW one AS SELECT * FROM %s WHERE run = %d;
       SELECT count(*) FILTER (WHERE note ~ 'negative_control') AS rows
       FROM dtr.risks(dtr.cohort('one', covariates => '{%s}', events => '{fracture,cataract}', time_unit => 'days'),
                      weight_model => '%s', dropout_model => '1', grace => 60, bootstraps => 50, %s)",
      name, run, covariates, covariates, design
    ))$rows > 0
  }, TRUE)
  sum(failed)
}
one <- "horizons => '{365}', outcomes => '{death,negative control: fracture}'"
many <- "horizons => '{180,365}', thresholds => '{30,60,90,120}', rules => '{time >= threshold}',
         outcomes => '{death,negative control: fracture,negative control: cataract}'"
found <- c(
  "one control" = failures(2000, 1 / 2000, "frail", one, 1),
  "many contrasts" = failures(1000, 1 / 2000, "frail", many, 2),
  "a rare control" = failures(1000, 1 / 25000, "frail", one, 3),
  "frailty left out" = failures(2000, 1 / 2000, "noise", one, 4)
)
print(found)
# Of 200 runs, a true share of 5% gives over 15 about once in 20.
for (clinic in names(found)[1:3]) check(paste("few false alarms:", clinic), found[[clinic]] <= 15)
check("a confounder that is left out fails in 80% of runs", found[["frailty left out"]] >= 0.8 * runs)
finish()
