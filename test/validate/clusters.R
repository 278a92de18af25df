# dtr.with_clusters beside a cluster bootstrap in R, and the coverage of its intervals with few clusters.
# Hospitals differ in how often they treat at admission, in their mortality, and in the treatment's effect.
#   DTR_PARTS  bootstrap, coverage or both, with a space between; both by default
source("test/lib/common.R")

parts <- strsplit(Sys.getenv("DTR_PARTS", "bootstrap coverage"), " ")[[1]]
least_coverage <- 0.92
most_monte_carlo_errors <- 3.5

risk <- function(age, treated, level, effect) plogis(-1.5 + 0.5 * age + level + treated * (effect - 0.4))

draw_cohort <- function(sizes) {
  hospital <- rep(seq_along(sizes), sizes)
  of_hospital <- function(spread) rnorm(length(sizes), 0, spread)[hospital]
  age <- rnorm(length(hospital))
  treated <- runif(length(age)) < plogis(0.6 * age + of_hospital(0.5))
  dies <- runif(length(age)) < risk(age, treated, of_hospital(0.5), of_hospital(0.4))
  data.frame(patient_id = seq_along(age), hospital, age, treatment = ifelse(treated, 0, NA),
             death = ifelse(dies, 20, NA), last_contact = 40)
}

analysis_sql <- function(table, bootstraps, clustered = TRUE) {
  cohort <- sprintf("dtr.cohort('%s', covariates => '{age}', time_unit => 'days')", table)
  sprintf("dtr.risks(%s, rules => '{start within 0,never start}', horizons => '{30}', outcomes => '{death}',
                     reference => 'never start', weight_model => 'age', bootstraps => %d)
           WHERE measure = 'risk' AND regime <> 'usual care'",
          if (clustered) sprintf("dtr.with_clusters(%s, 'hospital')", cohort) else cohort, bootstraps)
}

# Each rule's weights, as two columns.
weights_of <- function(cohort) {
  treated <- !is.na(cohort$treatment)
  chance <- glm.fit(cbind(1, cohort$age), treated, family = binomial())$fitted.values
  cbind(treated / chance, (1 - treated) / (1 - chance))
}
risks_of <- function(cohort) {
  weights <- weights_of(cohort)
  colSums(weights * !is.na(cohort$death)) / colSums(weights)
}

compare_bootstraps <- function(hospitals, resamples = 2000) {
  set.seed(hospitals)
  cohort <- draw_cohort(sample(20:80, hospitals, replace = TRUE))
  write_table("admissions", cohort)
  ours <- query(sprintf("SELECT * FROM %s", analysis_sql("admissions", resamples)))
  rows <- split(seq_len(nrow(cohort)), cohort$hospital)
  drawn <- replicate(resamples, risks_of(cohort[unlist(sample(rows, replace = TRUE)), ]))
  totals <- rowsum(weights_of(cohort), cohort$hospital)
  effective <- round(colSums(totals)^2 / colSums(totals^2))
  theirs <- apply(drawn, 1, sd) * sqrt(effective / (effective - 1))
  check_close(sprintf("%d hospitals: risks", hospitals), ours$estimate, risks_of(cohort), 1e-6)
  # Each of the two standard deviations has a relative error of 1 / sqrt(2 B).
  check_close(sprintf("%d hospitals: standard errors", hospitals), ours$std_error, theirs,
              most_monte_carlo_errors / sqrt(resamples))
}

study_coverage <- function(label, sizes, cohorts = scaled(400)) {
  set.seed(length(sizes) + max(sizes))
  n <- 4e6
  age <- rnorm(n)
  truth <- sapply(1:0, function(treated) mean(risk(age, treated, rnorm(n, 0, 0.5), rnorm(n, 0, 0.4))))
  write_table("drawn", do.call(rbind, lapply(seq_len(cohorts), function(i) cbind(draw = i, draw_cohort(sizes)))))
  psql("CREATE INDEX ON drawn (draw)",
       "CREATE VIEW one_draw AS SELECT * FROM drawn WHERE draw = current_setting('study.draw')::integer")
  coverage <- function(clustered) {
    found <- read.table(sep = "|", text = psql(sprintf(
      "SET study.draw = %d; SELECT ci_lower, ci_upper, difference_lower, difference_upper FROM %s",
      seq_len(cohorts), analysis_sql("one_draw", 200, clustered))))
    first <- c(TRUE, FALSE)
    covers <- function(limits, value) mean((limits[[1]] <= value & value <= limits[[2]]) %in% TRUE)
    c(treated = covers(found[first, 1:2], truth[1]), untreated = covers(found[!first, 1:2], truth[2]),
      difference = covers(found[first, 3:4], truth[1] - truth[2]))
  }
  ours <- coverage(TRUE)
  check_cells(sprintf("%s: coverage of two risks and their difference", label), names(ours)[ours < least_coverage],
              sprintf("%s; with no clusters, %s", toString(sprintf("%.3f", ours)),
                      toString(sprintf("%.3f", coverage(FALSE)))))
  psql("DROP VIEW one_draw")
}

if ("bootstrap" %in% parts) for (hospitals in c(10, 60)) compare_bootstraps(hospitals)
if ("coverage" %in% parts) {
  study_coverage("5 equal hospitals", rep(200, 5))
  study_coverage("12 equal hospitals", rep(80, 12))
  study_coverage("12 unequal hospitals", c(400, 200, 100, rep(35, 9)))
  study_coverage("40 equal hospitals", rep(25, 40))
}
finish()
