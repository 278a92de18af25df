# A clinic with hundreds of diagnoses and many sites, for test/validate/wide.R and test/bench/wide.R.
# The marker is measured every 90 days, and treatment starts on those days. Deaths and losses fall on any day.

months <- 12
horizon <- 30 * months

# `on_start` and `on_death` are the log hazard ratios of the first diagnoses; the others are noise. Where `clustered`,
# a patient who has some diagnoses tends to have more. Sites differ in starting and, by 0.6 times as much, in death.
claims_clinic <- function(diagnoses, on_start, on_death, clustered = TRUE, sites = 1, site_spread = 0) {
  list(share = 0.01 * 25^((seq_len(diagnoses) * 0.618034) %% 1), on_start = on_start, on_death = on_death,
       clustered = clustered, site_effect = site_spread * qnorm(ppoints(sites)))
}

# `carriers` has, for each diagnosis, the patients who have it.
draw_patients <- function(clinic, n, diagnoses = length(clinic$share)) {
  burden <- if (clinic$clustered) rgamma(n, 2, 2) else 1
  carriers <- lapply(clinic$share[seq_len(diagnoses)], function(share) which(runif(n) < share * burden))
  site <- sample(length(clinic$site_effect), n, replace = TRUE)
  score <- function(effects) {
    total <- rep(-sum(effects * clinic$share[seq_along(effects)]), n)
    for (j in seq_along(effects)) total[carriers[[j]]] <- total[carriers[[j]]] + effects[j]
    total
  }
  list(n = n, carriers = carriers, site = site, start_score = score(clinic$on_start) + clinic$site_effect[site],
       death_score = score(clinic$on_death) + 0.6 * clinic$site_effect[site])
}

# Under usual care or, given a threshold, under the rule that starts at the first result below it.
follow_patients <- function(patients, threshold = NULL) {
  n <- patients$n
  level <- rnorm(n, 20, 3)
  start <- death <- lost <- rep(Inf, n)
  survival <- 1
  visits <- NULL
  for (day in 30 * (seq_len(months) - 1)) {
    here <- is.infinite(death) & is.infinite(lost)
    if (day %% 90 == 0) {
      cd4 <- round(pmax(level + rnorm(n, 0, 0.5), 1)^2)
      starts <- if (is.null(threshold)) {
        visits <- rbind(visits, data.frame(patient_id = which(here), visit_time = day, cd4 = cd4[here]))
        here & rexp(n) < exp(-1.6 - 0.08 * (sqrt(cd4) - 19) + patients$start_score)
      } else {
        cd4 < threshold
      }
      start[starts & is.infinite(start)] <- day
    }
    treated <- is.finite(start)
    hazard <- exp(-4.4 - 0.1 * (level - 19) + patients$death_score - 0.4 * treated)
    survival <- survival * exp(-hazard)
    dies <- here & rexp(n) < hazard
    leaves <- here & rexp(n) < 0.008 * exp(0.3 * patients$death_score)
    death[dies] <- day + sample(29, sum(dies), replace = TRUE)
    lost[leaves] <- day + sample(29, sum(leaves), replace = TRUE)
    death[lost < death] <- Inf
    level <- level + ifelse(treated, 0.4, -0.25) + rnorm(n, 0, 0.4)
  }
  list(start = start, death = death, lost = lost, visits = visits, risk = 1 - mean(survival))
}

true_risks <- function(clinic, thresholds, n = 4e5) {
  patients <- draw_patients(clinic, n, max(length(clinic$on_start), length(clinic$on_death)))
  sapply(thresholds, function(threshold) follow_patients(patients, threshold)$risk)
}

# Makes the view `patients` and the table `visits`. The two true scores are there to compare with.
load_claims <- function(clinic, n) {
  patients <- draw_patients(clinic, n)
  course <- follow_patients(patients)
  known <- function(day) ifelse(is.finite(day), day, NA)
  psql("DROP TABLE IF EXISTS codes CASCADE")
  write_table("people", data.frame(patient_id = seq_len(n), site = paste0("s", patients$site),
                                   patients[c("start_score", "death_score")], treatment = known(course$start),
                                   death = known(course$death),
                                   last_contact = pmin(course$death, course$lost, horizon)))
  write_table("visits", course$visits)
  # The bytes of a CSV file, with a patient in each column, since write.csv would take most of a study's time.
  diagnoses <- length(clinic$share)
  bytes <- matrix(c(rep(charToRaw("0,"), diagnoses - 1), charToRaw("0\n")), 2 * diagnoses, n)
  for (j in seq_len(diagnoses)) bytes[2 * j - 1, patients$carriers[[j]]] <- charToRaw("1")
  file <- tempfile()
  on.exit(unlink(file))
  writeBin(as.vector(bytes), file)
  psql(sprintf("CREATE UNLOGGED TABLE codes (patient_id serial, %s)",
               toString(paste(diagnosis_names(clinic), "smallint"))),
       sprintf("\\copy codes (%s) FROM '%s' (FORMAT csv)", toString(diagnosis_names(clinic)), file),
       "CREATE VIEW patients AS SELECT * FROM people JOIN codes USING (patient_id)")
}

diagnosis_names <- function(clinic) paste0("dx", seq_along(clinic$share))

claims_cohort <- function(covariates) {
  sprintf("dtr.cohort('patients', 'visits', 'cd4', '{%s}')", paste(covariates, collapse = ","))
}
