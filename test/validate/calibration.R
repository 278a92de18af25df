# Calibrated weights beside plain ones, against simulated truth. Each cohort is analysed both ways.
# The ridges were chosen on other seeds of the same clinics. In the large cohorts a wrong model can give one patient
# nearly all the plain weight, so read the ratio in the median cohort too.
#   DTR_PARTS    any of wrong, right, coverage and risks, with spaces between; all by default
#   DTR_COHORTS  the number of cohorts that each part's own is a multiple of (150)
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/criteria.R")
source("test/validate/truth/risks.R")

n_cohorts <- setting("DTR_COHORTS", max(fewest_unwarned, scaled(150)))
n_truth <- max(100000, scaled(500000))

# Root mean square errors, calibrated over plain.
most_if_wrong <- 1 / 2
most_if_right <- 1.15
most_for_never <- 2 / 3
least_coverage <- 0.93
most_coverage <- 0.97

parts <- c("wrong", "right", "coverage", "risks")
chosen <- strsplit(Sys.getenv("DTR_PARTS", paste(parts, collapse = " ")), "[ ,]+")[[1]]
if (!all(chosen %in% parts)) stop("DTR_PARTS takes any of: ", toString(parts))

# The model of starting in hiv is not among the formulas, and the smooth one is close to it.
studied <- list(guideline = guidelines$guideline,
                hiv = modifyList(clinics$default, list(thresholds = guidelines$guideline$thresholds,
                                                       true_model = smooth_model)))

# No two designs share a seed, with each other or with another study.
seeds_of <- function(design, times) 5000000 + 10000 * design + seq_len(ceiling(times * n_cohorts))

show <- function(name, table) publish(paste("calibration", name), table)
two_digits <- function(x) sprintf("%.2f", x)

unsaved_analysis <- function(clinic, seed, analysis, arguments) {
  sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate, lower, upper)
           SELECT %d, '%s', horizon, regime, measure, estimate, ci_lower, ci_upper FROM %s",
          seed, analysis, compare_sql(clinic, toString(c(sprintf("seed => %d", seed), arguments))))
}

# A row for each cohort and cell, with both errors.
side_by_side <- function(found) {
  dcast(found[!is.na(truth) & !startsWith(measure, "smoothed")][, error := estimate - truth],
        seed + horizon + regime + measure ~ analysis, value.var = "error")
}

paired_errors <- function(clinic, n, seeds, model) {
  found <- run_cohorts("calibration", clinic, n, seeds, function(seed) {
    unlist(Map(function(analysis, calibrate) {
      unsaved_analysis(clinic, seed, analysis, c(model, "bootstraps => 0, imputations => 10", calibrate))
    }, c("plain", "calibrated"), c("calibrate => false", "calibrate => true")))
  })
  side_by_side(with_truth(found, truth_of(clinic, n_truth)))
}

rms <- function(x) sqrt(mean(x^2))
error_ratio <- function(errors) rms(errors$calibrated) / rms(errors$plain)
bias_and_error <- function(x) sprintf("%+.1f / %.1f", mean(x), rms(x))
in_order <- function(regime) factor(regime, c("never", paste("<", seq(200, 500, 25)), "immediate", "usual care"))

study_wrong <- function() {
  clinic <- guidelines$guideline
  well <- followed_rules(clinic)[(well_followed), .(horizon, regime)]
  rows <- Map(function(n, seeds) {
    errors <- paired_errors(clinic, n, seeds, as_in_1_0(smooth_model))[well, on = .NATURAL][measure == "survivor_mean"]
    check(sprintf("wrong model, cohorts of %d: the error is halved", n), error_ratio(errors) <= most_if_wrong,
          sprintf("%.2f times, over %d rules and horizons", error_ratio(errors), nrow(well)))
    # Halving is a known miss in the smaller cohorts, and must not hide the loss of the gain that there is.
    check(sprintf("wrong model, cohorts of %d: it is cut by a third", n), error_ratio(errors) <= 2 / 3)
    cells <- errors[, lapply(.SD, mean), by = cell, .SDcols = c("plain", "calibrated")]
    data.table(patients = n, cohorts = length(seeds),
               "bias, plain" = sprintf("%.1f", rms(cells$plain)),
               "bias, calibrated" = sprintf("%.1f", rms(cells$calibrated)),
               "RMSE, plain" = sprintf("%.1f", rms(errors$plain)),
               "RMSE, calibrated" = sprintf("%.1f", rms(errors$calibrated)), ratio = two_digits(error_ratio(errors)),
               "in the median cohort" = two_digits(median(errors[, error_ratio(.SD), by = seed]$V1)))
  }, c(4000L, 20000L), list(seeds_of(1, 2 / 3), seeds_of(2, 1 / 6)))
  show("wrong", rbindlist(rows))
}

study_right <- function() {
  cells <- rbindlist(Map(function(name, design) {
    clinic <- studied[[name]]
    errors <- paired_errors(clinic, 2000, seeds_of(design, 4 / 3), model_sql(clinic$true_model))
    cells <- errors[, .(ratio = error_ratio(.SD)), by = cell]
    check(paste0(name, ", right model: no error is over 15% greater"), all(cells$ratio <= most_if_right),
          sprintf("at most %.2f times, in %d cells", max(cells$ratio), nrow(cells)))
    never <- error_ratio(errors[regime == "never" & measure == "survivor_mean"])
    check(paste0(name, ", right model: never's error is cut by a third"), never <= most_for_never,
          sprintf("%.2f times, over both horizons", never))
    cells
  }, names(studied), 3:4), idcol = "clinic")
  show("right", dcast(cells[, .(clinic, measure, day = horizon, rule = in_order(regime), ratio = two_digits(ratio))],
                      clinic + measure + day ~ rule, value.var = "ratio"))
}

# Chance is allowed for as in the other studies. A measure's mean coverage is taken over cohorts.
judge_coverage <- function(label, found, truth_share) {
  cells <- summarise_cells(found, truth_share)[n >= fewest_unwarned]
  cells[, overcovered := share_is_over(round(coverage * n), n, most_coverage)]
  means <- coverage_by_measure(found)
  check_cells(paste0(label, ": coverage is 93% to 97%"),
              c(missed_cells(cells, cells$uncovered | cells$overcovered), if (nrow(cells) == 0) "no cell can be judged",
                missed_means(means, means$upper < least_coverage | means$lower > most_coverage)),
              toString(paste(means$measure, percent(means$mean))))
  writeLines(cells[uncovered | overcovered, sprintf("         %s, %s, day %g: bias %+.2f, coverage %s%% of %d", regime,
                                                    measure, horizon, bias, percent(coverage), n)])
  cells[, .(study = label, cells = .N, "greatest bias" = two_digits(max(abs(bias))),
            "mean cover %" = percent(weighted.mean(coverage, n)),
            "by measure" = paste(percent(range(means$mean)), collapse = " to "), least = percent(min(coverage)),
            "too low" = sum(uncovered), "too high" = sum(overcovered))]
}

# The saved run gives the checks, and the plain estimates too.
with_intervals <- function(clinic, seed) {
  c(checked_analysis(clinic, seed, "rubin", c(effort, "calibrate => true")),
    sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate, lower, upper)
             SELECT %d, 'plain', horizon, regime, measure, plain_estimate, plain_lower, plain_upper
             FROM saved.estimates", seed),
    unsaved_analysis(clinic, seed, "bootstrap", c(effort, "calibrate => true, inference => 'bootstrap'")))
}

study_coverage <- function() {
  found <- rbindlist(Map(function(clinic, design) {
    seeds <- seeds_of(design, 2 / 3)
    found <- run_cohorts("calibration", clinic, 2000, seeds, function(seed) with_intervals(clinic, seed))
    with_truth(found, truth_of(clinic, n_truth))[, warned := any(warned), by = c("seed", cell)][]
  }, studied, 5:6), idcol = "clinic")
  show("coverage", found[analysis != "plain" & !warned, by = .(clinic, analysis),
                         judge_coverage(paste0(clinic, ", ", analysis), copy(.SD), 2000 / n_truth)][, -(1:2)])
  never <- found[regime == "never" & analysis != "bootstrap" & !is.na(truth), by = c("clinic", cell, "analysis"), .(
    text = sprintf("%+.2f / %s / %s", mean(estimate - truth) / sd(estimate), three_digits(rms(estimate - truth)),
                   percent(mean(covered), 0))
  )][, analysis := factor(analysis, c("plain", "rubin"), c("plain", "calibrated"))]
  show("never", dcast(never[, day := horizon], clinic + measure + day ~ analysis, value.var = "text"))
}

risks_analysis <- function(clinic, seed, resamples) {
  call <- function(arguments) {
    sprintf("dtr.risks(%s, %s, '{%s}', '{%s}', seed => %d, calibrate => true, %s)", cohort_sql(clinic),
            clinic$thresholds, toString(horizons), toString(clinic$outcomes), seed, arguments)
  }
  c(sprintf("DO $$BEGIN PERFORM %s; END$$", call("bootstraps => 0, save_to => 'saved'")),
    sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate, lower, upper, failed_for_rule)
             SELECT %d, analysis, horizon, regime, outcome, value, r.ci_lower, r.ci_upper,
                    (SELECT string_agg(check_name, ' ') FROM saved.checks AS c
                     WHERE verdict = 'fail' AND (c.horizon, c.regime) = (r.horizon, r.regime) IS NOT FALSE)
             FROM %s AS r JOIN saved.risks AS s USING (horizon, outcome, regime, measure),
                  LATERAL (VALUES ('plain', s.plain_estimate), ('calibrated', r.estimate)) AS a (analysis, value)
             WHERE measure = 'risk' AND (outcome, regime) <> ('treatment', 'never')", seed,
            if (resamples) call("bootstraps => 100") else "saved.risks"))
}

study_risks <- function() {
  found <- rbindlist(Map(function(name, design) {
    clinic <- modifyList(guideline(name), list(name = name, thresholds = "'{200,275,350,500}'",
                                               outcomes = c("death", if (name == "illness") "illness", "treatment")))
    if (name == "illness") clinic$cohort <- paste0(clinic$cohort, ", events => '{illness}'")
    found <- run_cohorts("calibration", clinic, 2000, seeds_of(design, 1 / 3), function(seed) {
      risks_analysis(clinic, seed, resamples = name == "illness")
    })
    truth <- true_risks(clinic, unique(found$regime), n_truth %/% 2)[subgroup == "" & measure == "risk"]
    with_truth(found, truth[, .(horizon, regime, measure = outcome, truth)])
  }, c("illness", "falling_marker"), 7:8), idcol = "clinic")
  cells <- found[, side_by_side(copy(.SD)), by = clinic][, .(ratio = error_ratio(.SD)), by = c("clinic", cell)]
  cells <- cells[, .(ratio = two_digits(mean(ratio))), by = .(clinic, outcome = measure, rule = in_order(regime))]
  show("risks", dcast(cells, clinic + outcome ~ rule, value.var = "ratio", fill = ""))
  show("risks coverage", judge_coverage("dtr.risks, illness",
                                        found[clinic == "illness" & analysis == "calibrated" & !warned],
                                        2000 / (n_truth %/% 2)))
}

for (part in chosen) match.fun(paste0("study_", part))()
finish()
