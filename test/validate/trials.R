# Twelve sequential trials of a year each: the bias, the coverage, and the gain over one trial.
#   DTR_PARTS  any of the parts below, with spaces between; all by default
source("test/lib/common.R")
source("test/lib/months.R")

batch_size <- 25 # cohorts
least_coverage <- 0.92
most_bias <- 0.3 # in standard deviations
rules <- list("never start" = function(now) FALSE, "start within 0" = function(now) TRUE,
              "start when score > 1 within 0" = function(now) now$score > 1)
grouped <- paste(stated_formulas, "ties => 'grouped'", sep = ", ")
# In "bent" and "wrong" the stated model of starting is wrong, and the default has to find a better one. The last
# cohorts are large enough for subsamples to take the place of the bootstrap.
modelled <- paste("outcomes => '{death ~ score + sick + age + treated}',", grouped)
parts <- data.table(
  part = c("stated", "default", "calibrated", "bent", "wrong", "large"),
  cohorts = c(500, 100, 100, 100, 100, 100), patients = c(1000, 1000, 1000, 1000, 1000, 4000),
  care = c(plain_care, plain_care, plain_care, bent_care, bent_care, plain_care),
  arguments = c(modelled, "outcomes => '{death}'", paste("outcomes => '{death}', calibrate => true,", grouped),
                "outcomes => '{death}'", paste("outcomes => '{death}',", grouped), modelled)
)
parts <- parts[part %in% strsplit(Sys.getenv("DTR_PARTS", toString(parts$part)), "[ ,]+")[[1]]]

write_cohorts <- function(cohorts, patients, care) {
  psql("DROP VIEW IF EXISTS some_patients, some_visits")
  write_months(simulate_months(patients * cohorts, 24, care))
  psql("CREATE INDEX ON patients (patient_id)", "CREATE INDEX ON visits (patient_id)",
       sprintf("CREATE VIEW some_%1$s AS SELECT * FROM %1$s
                WHERE patient_id > %2$d * (current_setting('study.cohort')::int - 1)
                  AND patient_id <= %2$d * current_setting('study.cohort')::int", c("patients", "visits"), patients))
}

analyse <- function(cohorts, trials, arguments) {
  psql("DROP TABLE IF EXISTS found",
       "CREATE TABLE found (regime text, measure text, contrast text, estimate float8, lower float8, upper float8)",
       sprintf("SET study.cohort = %1$d;
                INSERT INTO found
                SELECT regime, measure, unnest('{risk,difference}'::text[]), unnest(ARRAY[estimate, difference]),
                       unnest(ARRAY[ci_lower, difference_lower]), unnest(ARRAY[ci_upper, difference_upper])
                FROM dtr.risks(%2$s, rules => ARRAY[%3$s], horizons => '{360}', reference => 'never start',
                               bootstraps => 100, seed => %1$d, %4$s)
                WHERE measure IN ('risk', 'modelled_risk') AND regime <> 'usual care'",
               seq_len(cohorts), trials_sql(trials, "'some_patients', 'some_visits'"),
               toString(sprintf("'%s'", names(rules))), arguments))
  setDT(query("SELECT * FROM found WHERE (regime, contrast) <> ('never start', 'difference')"))
}

# With `one_too`, also the first trial alone.
run_batch <- function(part, batch, one_too) {
  set.seed(230 + batch)
  cohorts <- min(batch_size, scaled(part$cohorts) - batch_size * (batch - 1))
  write_cohorts(cohorts, part$patients, part$care[[1]])
  rbindlist(lapply(c(12, if (one_too) 1), function(trials) cbind(trials, analyse(cohorts, trials, part$arguments))))
}

missing_it <- function(cells, holds) cells$name[!holds %in% TRUE]

cell <- c("measure", "contrast", "regime")
for (p in seq_len(nrow(parts))) {
  part <- parts[p]
  set.seed(230)
  truth <- true_risks(rules, 12, max(20000, scaled(150000)), part$care[[1]])
  batches <- seq_len(ceiling(scaled(part$cohorts) / batch_size))
  both <- rbindlist(lapply(batches, run_batch, part = part, one_too = part$part == "stated"))
  found <- both[trials == 12]
  found[, true := truth[regime] - (contrast == "difference") * truth[["never start"]]]
  # A wrong model biases the estimates. The intervals should still show how much they vary.
  if (part$part == "wrong") {
    print(found[, list(bias = mean(estimate - true) / sd(estimate)), by = cell], digits = 3)
    around_mean <- found[, list(covers = lower <= mean(estimate) & mean(estimate) <= upper), by = cell]$covers %in% TRUE
    check("wrong: the intervals cover the estimates' own mean at least 92%", mean(around_mean) >= least_coverage,
          sprintf("%.1f%%", 100 * mean(around_mean)))
    next
  }
  cells <- found[, list(n = .N, bias = mean(estimate - true) / sd(estimate), width = mean(upper - lower),
                        coverage = mean((lower <= true & true <= upper) %in% TRUE)), by = cell]
  cells[, name := paste(measure, contrast, regime)]
  # With fewer cohorts a single cell's coverage is too uncertain, so the cells are taken together.
  if (part$part == "stated") {
    one <- both[trials == 1, list(of_one = mean(upper - lower, na.rm = TRUE)), by = cell]
    cells <- cells[one, on = cell]
    check_cells("stated: every interval covers at least 92%", missing_it(cells, cells$coverage >= least_coverage),
                sprintf("%.1f%% to %.1f%%", 100 * min(cells$coverage), 100 * max(cells$coverage)))
    check_cells("stated: every interval is narrower than one trial's", missing_it(cells, cells$width < cells$of_one),
                with(cells, sprintf("%.2f to %.2f times as wide", min(width / of_one), max(width / of_one))))
  } else {
    check(paste0(part$part, ": the intervals cover at least 92%"), mean(cells$coverage) >= least_coverage,
          sprintf("%.1f%%", 100 * mean(cells$coverage)))
  }
  check_cells(paste0(part$part, ": the bias is under 0.3 standard deviations"),
              missing_it(cells, abs(cells$bias) < most_bias),
              sprintf("at most %.2f", max(abs(cells$bias))))
  print(cells[, !"name"], digits = 3)
}
finish()
