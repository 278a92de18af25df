# dtr.risks, and dtr.compare with weights for drop-out, against simulated truth.
# Each estimate, difference and ratio that draws no warning is a cell, and goes to build/risks.csv. The tests share one
# false-alarm rate, which is lenient to a single cell. So the tables also count the cells that miss on their own, beside
# the count that chance would leave an exact estimator. The form of the limits was chosen on 800 other cohorts.
# `drifting` is shown and not judged: its late entrants differ, which censoring ignores.
#   DTR_DESIGNS  the designs to run, with spaces between; all by default
#   DTR_COHORTS  cohorts of 2,000 for each (60); the two in which the ill drop out have twice as many
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/criteria.R")
source("test/validate/truth/risks.R")

n_patients <- 2000
n_cohorts <- setting("DTR_COHORTS", max(fewest_unwarned, scaled(60)))
n_truth <- max(100000, scaled(300000))

least_coverage <- 0.93
most_coverage <- 0.97
fewest_judged_rules <- 4
most_false_differences <- 0.05
false_alarm <- 0.05

thresholds <- seq(200, 500, 75)
cut_date <- "2014-12-31"

design <- function(name, times = 1, subgroups = NULL, cut = FALSE, study_end = NULL, judged = TRUE) {
  ill <- name == "illness"
  clinic <- guideline(name, covariate = if (name == "sites") "site")
  modifyList(clinic, list(
    name = name, times = times, subgroups = subgroups, cut = cut, judged = judged,
    thresholds = sprintf("'{%s}'", toString(thresholds)), rules = if (ill) "cd4 < 350 OR illness",
    outcomes = if (ill) names(outcome_times) else c("death", "treatment"),
    cohort = toString(c(clinic$cohort, if (ill) "events => '{illness}'", sprintf("study_end => '%s'", study_end)))
  ))
}

designs <- c(
  sapply(setdiff(names(guidelines), c("illness", "no_effect")), design, simplify = FALSE),
  list(no_effect = design("no_effect", subgroups = "sex"), illness = design("illness", 2, subgroups = "sex"),
       compare = design("illness", 2), study_end = design("illness", cut = TRUE, study_end = cut_date),
       end_not_given = design("illness", cut = TRUE),
       # Late entrants are healthier and treated sooner, so the end of the study does not censor at random.
       drifting = design("moving_limit", cut = TRUE, study_end = cut_date, judged = FALSE))
)
chosen <- strsplit(Sys.getenv("DTR_DESIGNS", paste(names(designs), collapse = " ")), "[ ,]+")[[1]]
if (!all(chosen %in% names(designs))) stop("DTR_DESIGNS takes any of: ", toString(names(designs)))

# Patients enter over five years, and the records stop on one day. Four in ten cannot reach the last horizon.
cut_sql <- function(clinic, seed) {
  records <- sprintf("dtr.simulate_records(%d, %d, %s), LATERAL (SELECT entered::date) AS e (entry),
                      LATERAL (SELECT '%s' - entry) AS c (cut)", n_patients, seed, clinic$simulation, cut_date)
  dates <- sprintf("CASE WHEN %1$s <= cut THEN entry + %1$s::int END AS %1$s", c("treatment", "illness", "death"))
  c("DROP TABLE patients, visits",
    sprintf("CREATE TABLE patients AS SELECT DISTINCT ON (patient_id) patient_id, age, sex, stage, entry, %s,
               entry + least(last_contact, cut)::int AS last_contact FROM %s", toString(dates), records),
    sprintf("CREATE TABLE visits AS SELECT patient_id, entry + visit_time::int AS visit_time, marker AS cd4,
               covariate AS waz FROM %s WHERE visit_time <= cut AND num_nulls(marker, covariate) < 2", records))
}

# A cell's measure names its outcome and contrast, and its rule its subgroup.
measure_name <- function(outcome, measure, contrast) trimws(paste0(outcome, ": ", measure, " ", contrast))
rule_name <- function(regime, subgroup) trimws(paste(regime, subgroup))

risks_sql <- function(clinic, seed, arguments) {
  sprintf("dtr.risks(%s, %s, '{%s}', '{%s}'%s, %s)", cohort_sql(clinic), clinic$thresholds, toString(horizons),
          toString(clinic$outcomes), rules_sql(clinic),
          toString(c(sprintf("subgroups => '%s'", clinic$subgroups), sprintf("seed => %d", seed), arguments)))
}

# Adds each estimate, difference and ratio to `found`, as checked_analysis does; then the tests of subgroups. A saved
# run's resamples cost three times as much, so unless those tests are wanted it has none, and gives only the checks.
risks_analysis <- function(clinic, seed) {
  with_tests <- clinic$name == "no_effect"
  resamples <- "bootstraps => 100"
  saving <- risks_sql(clinic, seed, c(if (with_tests) resamples else "bootstraps => 0", "save_to => 'saved'"))
  c(if (clinic$cut) cut_sql(clinic, seed), sprintf("DO $$BEGIN PERFORM %s; END$$", saving),
    sprintf("WITH failed AS MATERIALIZED (SELECT DISTINCT check_name, horizon, regime FROM saved.checks
                                          WHERE verdict = 'fail')
             INSERT INTO found (seed, horizon, regime, measure, estimate, lower, upper, failed_for_rule, failed_for_all)
             SELECT %d, horizon, concat_ws(' ', regime, subgroup), concat_ws(' ', outcome || ':', measure, contrast),
                    value, lower, upper, checks.*
             FROM %s AS r, LATERAL (
               SELECT nullif(concat_ws(' ', string_agg(check_name, ' ') FILTER (WHERE regime = r.regime),
                                       CASE WHEN note ~ 'to rely on' THEN 'small_subgroup' END), ''),
                      string_agg(check_name, ' ') FILTER (WHERE regime IS NULL)
               FROM failed WHERE horizon = r.horizon IS NOT FALSE) AS checks,
               LATERAL (VALUES (NULL, estimate, ci_lower, ci_upper),
                               ('difference', difference, difference_lower, difference_upper),
                               ('ratio', ratio, ratio_lower, ratio_upper)) AS c (contrast, value, lower, upper)
             WHERE value IS NOT NULL AND (regime <> 'usual care' OR contrast IS NULL AND measure <> 'hazard_ratio')
               AND (measure <> 'hazard_ratio' OR contrast IS NULL)", seed,
            if (with_tests) "saved.risks" else risks_sql(clinic, seed, resamples)),
    sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate)
             SELECT %d, 'test', horizon, regime, contrast, p_value FROM saved.subgroup_tests
             WHERE outcome = 'death'", seed))
}

risk_cells <- function(clinic) {
  truth <- true_risks(clinic, c("never", paste("<", thresholds), "immediate", clinic$rules, "usual care"), n_truth)
  truth <- truth[, .(contrast = c("", "difference", "ratio"), truth = c(truth, truth - usual, truth / usual)),
                 by = .(subgroup, outcome, regime, horizon, measure)]
  truth[, .(horizon, regime = rule_name(regime, subgroup), measure = measure_name(outcome, measure, contrast), truth)]
}

# Ratios are judged by their logarithms. Where nobody is treated, or everybody at once, there is nothing to estimate.
with_true_risks <- function(found, clinic) {
  found <- risk_cells(clinic)[found, on = cell][!(startsWith(regime, "never") & startsWith(measure, "treatment"))]
  stopifnot(!anyNA(found$truth))
  found <- found[, if (any(abs(estimate - truth) > 1e-9)) .SD, by = cell]
  found[, `:=`(covered = covers(lower, upper, truth), warned = !is.na(failed_for_rule) | !is.na(failed_for_all))]
  found[endsWith(measure, "ratio"), `:=`(estimate = ifelse(estimate > 0, log(estimate), NA), truth = log(truth))][]
}

judge_subgroup_tests <- function(tests, found) {
  unwarned <- unique(found[!(warned), .(seed, horizon, regime)])
  shares <- tests[unwarned, on = .NATURAL][!is.na(estimate), .(share = mean(estimate < 0.05)), by = seed]
  share <- cohort_mean(shares$share)
  check("no_effect: subgroups differ in at most 5% of tests", share$lower <= most_false_differences,
        sprintf("%s%%", percent(share$mean)))
}

# No two designs share a seed.
run_design <- function(name) {
  clinic <- designs[[name]]
  seeds <- 3000000 + 10000 * match(name, names(designs)) + seq_len(clinic$times * n_cohorts)
  if (name == "compare") {
    found <- run_cohorts(name, clinic, n_patients, seeds, function(seed) {
      checked_analysis(clinic, seed, "dtr", c(effort, "dropout => 'weight'"))
    })
    nobody_lost <- modifyList(clinic, list(simulation = toString(c(clinic$simulation, "dropout => 0"))))
    return(with_truth(found, truth_of(nobody_lost, n_truth))[!is.na(truth)])
  }
  rows <- run_cohorts(name, clinic, n_patients, seeds, function(seed) risks_analysis(clinic, seed))
  found <- with_true_risks(rows[is.na(analysis)], clinic)
  if (name == "no_effect") judge_subgroup_tests(rows[analysis %in% "test"], found)
  found
}

# `biased`, `uncovered` and `too_wide` test each cell on its own, and so mark some cells of an exact estimator too.
cells_of <- function(found) {
  cells <- summarise_cells(found[!(warned)], n_patients / n_truth)[n >= fewest_unwarned]
  cells[, too_wide := share_is_over(round(coverage * n), n, most_coverage)][]
}

# Each measure's coverage over the rules, and each rule's over the measures. Cohorts are independent; cells are not.
means_of <- function(found) {
  shares <- function(column) setnames(found[!(warned), .(share = mean(covered)), by = c(column, "seed")], 1, "group")
  rbind(shares("measure"), shares("regime"))[, .(n = .N, coverage = mean(share), error = sd(share) / sqrt(.N)),
                                             by = group][n >= fewest_unwarned]
}

# `each` has the false-alarm rates of one test of a cell, and of a mean.
judge_design <- function(name, found, cells, means, each) {
  biased <- cells[, abs(bias) > greatest_bias + qnorm(1 - each$cell) * sqrt(1 / n + n_patients / n_truth)]
  check(paste0(name, ": bias is under 0.3 SD"), nrow(cells) > 0 && !any(biased),
        cells[, sprintf("literally in %d of %d cells", sum(abs(bias) < greatest_bias), .N)])
  outside <- cells[, pmin(pbinom(round(coverage * n), n, least_coverage),
                          pbinom(round(coverage * n) - 1, n, most_coverage, lower.tail = FALSE)) < each$cell]
  check(paste0(name, ": each cell covers 93% to 97%"), !any(outside),
        cells[, sprintf("literally in %d of %d", sum(between(coverage, least_coverage, most_coverage)), .N)])
  missed <- means[pmax(least_coverage - coverage, coverage - most_coverage) > qt(1 - each$mean, n - 1) * error]
  check(paste0(name, ": each measure and each rule covers 93% to 97%"), nrow(missed) == 0,
        paste(percent(range(means$coverage)), collapse = " to "))
  writeLines(missed[, sprintf("         %s: mean coverage %s%%", group, percent(coverage))])
  writeLines(cells[biased | uncovered | too_wide, sprintf("         %s, %s, day %g: bias %+.2f, coverage %s%% of %d",
                                                          regime, measure, horizon, bias, percent(coverage), n)])
  rules <- found[!grepl(" [FM]$", regime), .(warned = mean(warned)), by = .(horizon, regime)]
  check(paste0(name, ": several rules are mostly unwarned"),
        all(rules[, sum(warned < 0.5), by = horizon]$V1 >= fewest_judged_rules),
        sprintf("%d of %d, counting each horizon; checks: %s", sum(rules$warned < 0.5), nrow(rules),
                failing_checks(found[!startsWith(regime, "never")])))
}

# The chance that the tests of cells_of mark a cell of n cohorts, if it has no bias and covers 95%.
chance_of_mark <- function(n) {
  marked <- share_is_under(0:n, n, least_coverage) | share_is_over(0:n, n, most_coverage)
  sum(dbinom(0:n, n, 0.95)[marked]) +
    2 * pnorm(-greatest_bias / sqrt(1 / n + n_patients / n_truth) - qnorm(1 - one_side))
}

literal_figures <- function(cells) {
  cells[, .(
    cells = .N, "greatest bias" = sprintf("%.2f", max(abs(bias))), "bias under 0.3" = sum(abs(bias) < greatest_bias),
    "mean cover %" = percent(weighted.mean(coverage, n)), least = percent(min(coverage)),
    "cover 93 to 97" = sum(coverage >= least_coverage & coverage <= most_coverage),
    "if all were 95" = round(sum(pbinom(floor(most_coverage * n), n, 0.95) -
                                   pbinom(ceiling(least_coverage * n) - 1, n, 0.95))),
    "missed on its own" = sum(biased | uncovered | too_wide),
    "if all were exact" = sprintf("%.1f", sum(sapply(n, chance_of_mark)))
  )]
}

found <- sapply(chosen, run_design, simplify = FALSE)
cells <- rbindlist(lapply(found, cells_of), idcol = "design")
means <- rbindlist(lapply(found, means_of), idcol = "design")
held <- Filter(function(name) designs[[name]]$judged, chosen)
# Half of the run's false alarms go to the three tests of each cell, and half to the two of each mean.
each <- list(cell = false_alarm / 2 / (3 * sum(cells$design %in% held)),
             mean = false_alarm / 2 / (2 * sum(means$design %in% held)))
for (name in held) judge_design(name, found[[name]], cells[design == name], means[design == name], each)
fwrite(cells, "build/risks.csv")
publish("risks", cells[, literal_figures(.SD), by = design])
judged <- cells[design %in% held & design != "compare"]
judged[, c("outcome", "measure") := tstrsplit(measure, ": ")]
publish("risks by measure", judged[, literal_figures(.SD), keyby = measure])
publish("risks by outcome", judged[, literal_figures(.SD), keyby = outcome])
# All the designs together are precise enough to need no allowance for chance.
if (full_size() && setequal(chosen, names(designs))) {
  overall <- unlist(lapply(c("measure", "outcome"), function(by) judged[, weighted.mean(coverage, n), by = by]$V1))
  check("over all designs, each measure and outcome covers 93% to 97%",
        all(between(overall, least_coverage, most_coverage)), paste(percent(range(overall)), collapse = " to "))
}
finish()
