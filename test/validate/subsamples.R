# Coverage of dtr.risks where subsamples take the place of the bootstrap: in cohorts that are barely large enough, with
# events that are barely enough, and in larger ones, whose subsamples are a smaller share. The weights of "never" are
# heavy, so it is shown apart. Some cohorts are analysed again with each patient as a cluster, which is the bootstrap.
#   DTR_PARTS  small, rare, large or modelled (a default outcome model), with spaces between; all by default
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/criteria.R")
source("test/validate/truth/risks.R")

least_coverage <- 0.93
least_error_ratio <- 0.95
most_error_ratio <- 1.10
bootstrap_every <- 5
thresholds <- c(200, 350, 500)
clinic <- modifyList(guideline("illness"),
                     list(name = "illness", outcomes = c("death", "illness or death", "treatment")))
several <- "'death', 'illness or death ~ sqrt(cd4) + age + stage + waz + treated', 'treatment'"
parts <- data.table(part = c("small", "rare", "large", "modelled"), n = c(4000, 4000, 30000, 5000),
                    cohorts = c(150, 150, 25, 60), horizon = c(730, 365, 365, 730),
                    first = c(2400001, 2420001, 2410001, 2430001),
                    asked = c(several, "'death'", several, "'death ~ .'"))
parts <- parts[part %in% strsplit(Sys.getenv("DTR_PARTS", "small rare large modelled"), " ")[[1]]]

analysis_sql <- function(seed, horizon, asked, by_bootstrap) {
  cohort <- sprintf("dtr.cohort('patients', 'visits', %s, events => '{illness}')", clinic$cohort)
  sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate, std_error, lower, upper,
                             difference_lower, difference_upper, effective_n, standing)
           SELECT %1$d, outcome, horizon, regime, measure, estimate, std_error, ci_lower, ci_upper, difference_lower,
                  difference_upper, effective_n, '%6$s'
           FROM dtr.risks(%2$s, '{%3$s}', '{%4$g}', ARRAY[%5$s],
                          weight_model => 'sqrt(cd4) + age + stage + waz + I(cd4 < 350 OR illness) * since(cd4)',
                          dropout_model => 'illness + treated + age', bootstraps => 100, seed => %1$d)",
          seed, if (by_bootstrap) sprintf("dtr.with_clusters(%s, 'own')", cohort) else cohort, toString(thresholds),
          horizon, asked, if (by_bootstrap) "bootstrap" else "default")
}

analyses <- function(seed, ...) {
  c(analysis_sql(seed, ..., FALSE), if (seed %% bootstrap_every == 1) {
    c("ALTER TABLE patients ADD own bigint GENERATED ALWAYS AS (patient_id) STORED", analysis_sql(seed, ..., TRUE))
  })
}

truth <- true_risks(clinic, c("never", paste("<", thresholds), "immediate", "usual care"), max(1e5, scaled(1e6)))
truth <- truth[subgroup == "", .(analysis = outcome, horizon, regime, measure = sub("smoothed", "modelled", measure),
                                 truth, true_difference = truth - usual)]

found <- parts[, by = part, run_cohorts(part, clinic, n, first - 1 + seq_len(scaled(cohorts)),
                                        function(seed) analyses(seed, horizon, asked))]
found <- merge(found[std_error > 0], truth, by = c("analysis", cell))
paired <- merge(found[standing == "default"], found[standing == "bootstrap"], by = c("part", "seed", "analysis", cell))
paired[, ratio := std_error.x / std_error.y]
# A cohort with too few events keeps the bootstrap, and then has the same resamples both times.
paired[, subsampled := max(abs(log(ratio))) > 0.01, by = seed]
found <- found[standing == "default"]
found[, `:=`(covered = covers(lower, upper, truth),
             difference_covered = covers(difference_lower, difference_upper, true_difference))]

has_difference <- found[, regime != "usual care" & measure != "hazard_ratio"]
joined <- function(...) Reduce(function(a, b) merge(a, b, all.x = TRUE), list(...))
publish("Coverage in percent, and standard errors over the bootstrap's", joined(
  found[, .(effective_n = round(median(effective_n)), estimates = percent(mean(covered))), keyby = .(part, regime)],
  found[has_difference, .(differences = percent(mean(difference_covered))), keyby = .(part, regime)],
  paired[(subsampled), .(errors = round(exp(mean(log(ratio))), 3)), keyby = .(part, regime)]
))
for (one in parts$part) {
  share <- paired[part == one, subsampled[1], by = seed][, mean(V1)]
  check(paste0(one, ": a third of the cohorts or more have subsamples"), share >= 1 / 3, percent(share))
  # The intervals of one cohort go together, so chance is judged by cohorts.
  covering <- cohort_mean(found[part == one & regime != "never", mean(covered), by = seed]$V1)
  check(paste0(one, ": the other rules cover at least 93%, allowing for chance"), covering$upper >= least_coverage,
        percent(covering$mean))
  modelled <- found[part == one & regime != "never" & measure == "modelled_risk", mean(covered), by = seed]$V1
  if (length(modelled) > 0) {
    check(paste0(one, ": so do their modelled risks"), cohort_mean(modelled)$upper >= least_coverage,
          percent(mean(modelled)))
  }
  for (heavy in c(FALSE, TRUE)) {
    logs <- cohort_mean(paired[part == one & subsampled & (regime == "never") == heavy, mean(log(ratio)), by = seed]$V1)
    check(sprintf("%s: %s errors are 0.95 to 1.10 of the bootstrap's", one, if (heavy) "never's" else "their"),
          exp(logs$upper) >= least_error_ratio && exp(logs$lower) <= most_error_ratio, sprintf("%.3f", exp(logs$mean)))
  }
}
finish()
