# dtr.compare against the truth of clinics that follow guidelines. truth/criteria.R has the aims.
# Warnings must not be how they are met, so a rule that usual care often follows may seldom be warned. Large cohorts
# show biases that small ones hide. `illness` is judged without drop-out, since imputation cannot see its cause.
# The limit of the check on long waits was set on an earlier set of seeds. Every cell goes to build/guidelines.csv.
#   DTR_CLINICS      the clinics to run, with spaces between; all by default
#   DTR_COHORTS      cohorts of 2,000 from each (300); 0 leaves out all but the large ones
#   DTR_LARGE        cohorts of 50,000 from each (4)
#   DTR_TRUE_MODELS  1 gives each clinic its true model of starting, in place of the default
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/criteria.R")

n_patients <- 2000
n_large_patients <- 50000
n_cohorts <- setting("DTR_COHORTS", max(fewest_unwarned, scaled(300)))
n_large <- setting("DTR_LARGE", scaled(4))
n_truth <- max(100000, scaled(1000000))

most_warned <- 0.15
most_false_winners <- 0.05
fewest_well_followed <- 3
greatest_error_ratio <- 1.05

smooth <- list(
  hiv = c(clinics$default, old_model = smooth_model),
  diabetes = c(clinics$above,
               old_model = "ns(sqrt(hba1c), 3) + since(hba1c) + ns(age, 2) + sex + stage + ns(egfr, 2)")
)

every_clinic <- c(names(guidelines), names(smooth))
chosen <- strsplit(Sys.getenv("DTR_CLINICS", paste(every_clinic, collapse = " ")), "[ ,]+")[[1]]
if (!all(chosen %in% every_clinic)) stop("DTR_CLINICS takes any of: ", toString(every_clinic))

# No two parts of the study share a seed, but for those that are meant to be paired.
run_part <- function(name, clinic, n, n_seeds, part, arguments = NULL) {
  if (is.null(arguments) && setting("DTR_TRUE_MODELS", 0) == 1) arguments <- model_sql(clinic$true_model)
  seeds <- 100000 * match(name, every_clinic) + 10000 * part + 1000 + seq_len(n_seeds)
  found <- run_cohorts(name, clinic, n, seeds, function(seed) {
    checked_analysis(clinic, seed, "dtr", c(effort, arguments))
  })
  with_truth(found, truth_of(clinic, n_truth))
}

warnings_by_rule <- function(found) {
  found[measure == "mortality", .(n = .N, warned = mean(warned)), by = .(horizon, regime)]
}

judge_warnings <- function(name, clinic, found) {
  rules <- followed_rules(clinic)[warnings_by_rule(found), on = c("horizon", "regime")]
  well <- rules[(well_followed)]
  check(paste0(name, ": several rules are well followed"),
        all(rules[, sum(well_followed), by = horizon]$V1 >= fewest_well_followed),
        sprintf("%d of %d, counting each horizon", nrow(well), nrow(rules)))
  check_cells(paste0(name, ": they are warned in under 15% of cohorts"),
              missed_cells(well, well[, share_is_over(round(warned * n), n, most_warned)]),
              sprintf("literally %d of %d; at most %s%%; checks: %s", sum(well$warned < most_warned), nrow(well),
                      percent(max(well$warned)), failing_checks(found[well[, .(horizon, regime)], on = .NATURAL])))
  rules
}

summary_row <- function(name, cells) {
  if (nrow(cells) == 0) return(NULL)
  cells[, .(
    clinic = name, cells = .N, "greatest bias" = sprintf("%.2f", max(abs(bias))),
    "bias under 0.3" = sum(abs(bias) < greatest_bias), "mean cover %" = percent(weighted.mean(coverage, n)),
    "least" = percent(min(coverage)), "cover 92% or more" = sum(coverage >= least_coverage),
    "missed beyond chance" = sum(biased | uncovered)
  )]
}

study_clinics <- function(names) {
  summary <- warnings <- all_cells <- list()
  for (name in names) {
    found <- run_part(name, guidelines[[name]], n_patients, n_cohorts, 1)
    all_cells[[name]] <- judge_estimates(name, found[!(warned)], n_patients / n_truth)
    summary[[name]] <- summary_row(name, all_cells[[name]])
    warnings[[name]] <- judge_warnings(name, guidelines[[name]], found)
  }
  # Imputation cannot see the illness that these patients drop out for, so this row is shown and not judged.
  if ("illness" %in% names) {
    found <- run_part("illness", illness(NULL), n_patients, max(fewest_unwarned, n_cohorts %/% 3), 2)
    cells <- summarise_cells(found[!(warned)], n_patients / n_truth)[n >= fewest_unwarned]
    summary$dropout <- summary_row("illness, with drop-out (not judged)", cells)
  }
  publish("guidelines", rbindlist(summary))
  rows <- rbindlist(warnings, idcol = "clinic")[, `:=`(
    text = sprintf(ifelse(well_followed, "%s", "(%s)"), percent(warned, 0)), day = horizon,
    clinic = factor(clinic, names), regime = factor(regime, unique(regime))
  )]
  publish("guidelines warned", dcast(rows, clinic + day ~ regime, value.var = "text"))
  fwrite(rbindlist(all_cells, idcol = "clinic"), "build/guidelines.csv")
}

# A few cohorts give no spread of their own, so errors are in reported standard errors. A sound cell is now within
# chance of the aim, and so the 5% is shared among a clinic's cells.
study_large <- function(names) {
  found <- rbindlist(sapply(names, simplify = FALSE, function(name) {
    run_part(name, guidelines[[name]], n_large_patients, n_large, 3)
  }), idcol = "clinic")[!is.na(truth)]
  cells <- found[!(warned), .(n = .N, error = mean((estimate - truth) / std_error)), by = c("clinic", cell)]
  cells[, missed := !(abs(error) <= greatest_bias + qnorm(1 - one_side / .N) *
                        sqrt(1 / n + n_large_patients / n_truth)) %in% TRUE, by = clinic]
  for (name in names) {
    rows <- cells[clinic == name]
    check_cells(paste0(name, ": no bias shows in cohorts of 50,000"),
                c(missed_cells(rows, rows$missed), if (nrow(rows) == 0) "no cell can be judged"),
                sprintf("at most %.1f standard errors, in %d cells; checks: %s", max(abs(rows$error), 0), nrow(rows),
                        failing_checks(found[clinic == name & regime != "never"])))
    writeLines(rows[(missed), sprintf("         %s, %s, day %g: %+.1f", regime, measure, horizon, error)])
  }
  coverage <- cohort_mean(found[!(warned), mean(covered), by = seed]$V1)
  check("cohorts of 50,000: coverage is at least 92%", coverage$upper >= least_coverage, percent(coverage$mean))
  publish("guidelines large", found[, .(
    "warned %" = percent(mean(warned), 0), "cover %" = percent(mean(covered[!warned])),
    "greatest mean error" = sprintf("%.1f", max(abs(cells$error[cells$clinic == clinic]), 0))
  ), by = clinic])
}

study_wrong_model <- function() {
  found <- run_part("guideline", guidelines$guideline, 4000, max(fewest_unwarned, n_cohorts %/% 2), 4,
                    as_in_1_0(smooth_model))
  rules <- summarise_cells(found, 4000 / n_truth)[, .(
    bias = bias[which.max(abs(bias))], coverage = min(coverage), biased = any(biased)
  ), by = .(horizon, regime)][warnings_by_rule(found), on = .NATURAL]
  biased <- rules[(biased)]
  check("the smooth model is biased for some rule besides never", any(biased$regime != "never"))
  check("its biased rules fail a check in most cohorts", biased[, !any(share_is_under(round(warned * n), n, 0.5))],
        sprintf("literally %d of %d; checks: %s", sum(biased$warned > 0.5), nrow(biased),
                failing_checks(found[regime != "never"])))
  publish("guidelines wrong model", rules[, .(
    day = horizon, rule = regime, "greatest bias" = sprintf("%+.2f", bias), biased = ifelse(biased, "yes", "no"),
    "least cover %" = percent(coverage, 0), "warned %" = percent(warned, 0)
  )])
}

# A contest is one measure at one horizon. It has a winner if one rule is the best and no other is tied with it.
study_false_winners <- function() {
  designs <- list("7 thresholds" = guidelines$no_effect,
                  "1 threshold" = modifyList(guidelines$no_effect, list(thresholds = "'{350}'")))
  contests <- rbindlist(lapply(designs, function(clinic) {
    run_part("no_effect", clinic, n_patients, n_cohorts, 1)[, .(
      ranked = any(standing %in% c("best", "tied")),
      won = sum(standing %in% "best") == 1 && !any(standing %in% "tied")
    ), by = .(seed, horizon, measure)][, if (any(ranked)) .SD, by = .(horizon, measure)]
  }), idcol = "design")
  each <- contests[, .(wins = sum(won)), by = .(design, horizon, measure)]
  in_any <- contests[, .(wins = uniqueN(seed[won])), by = design]
  judge <- function(what, wins) {
    check(what, length(wins) > 0 && !any(share_is_over(wins, n_cohorts, most_false_winners)),
          sprintf("at most %s%%", percent(max(wins) / n_cohorts)))
  }
  judge("no_effect: each contest has a winner in at most 5%", each$wins)
  judge("no_effect: so has any contest, among 7 thresholds", in_any[design == "7 thresholds", wins])
  publish("guidelines winners", each[, .(each = toString(percent(wins / n_cohorts))), by = design][
    in_any, .(design, "each contest %" = each, "any of them %" = percent(wins / n_cohorts)), on = "design"
  ])
}

# Each cohort is analysed by default and with 1.0's model of starting. Under 1.0 only never drew warnings.
study_smooth <- function(names) {
  publish("guidelines smooth", rbindlist(lapply(names, function(name) {
    run <- function(arguments) {
      run_part(name, smooth[[name]], n_patients, max(fewest_unwarned, n_cohorts %/% 2), 5, arguments)[regime != "never"]
    }
    now <- run(character())
    both <- now[run(as_in_1_0(smooth[[name]]$old_model)), on = c("seed", cell)]
    both[, scale := mean((i.estimate - truth)^2), by = cell]
    paired <- both[, .(error = mean(((estimate - truth)^2 - (i.estimate - truth)^2) / scale),
                       coverage = mean(covered - i.covered)), by = seed]
    error <- lapply(cohort_mean(paired$error), function(excess) sqrt(max(1 + excess, 0)))
    warned <- warnings_by_rule(now)
    check(paste0(name, ": errors are no larger than in 1.0"), error$lower <= greatest_error_ratio,
          sprintf("%.3f times", error$mean))
    check(paste0(name, ": coverage is no lower"), cohort_mean(paired$coverage)$upper >= -0.01,
          sprintf("%+.1f points", 100 * mean(paired$coverage)))
    check(paste0(name, ": rules other than never are seldom warned"),
          warned[, !any(share_is_over(round(warned * n), n, 0.05))],
          sprintf("at most %s%%; checks: %s", percent(max(warned$warned)), failing_checks(now)))
    both[, .(clinic = name, "RMSE over 1.0's" = sprintf("%.3f", error$mean), "cover %" = percent(mean(covered)),
             "with 1.0's model" = percent(mean(i.covered)), "warned %" = percent(mean(warned)))]
  })))
}

chosen_guidelines <- intersect(names(guidelines), chosen)
if (n_cohorts > 0) {
  if (length(chosen_guidelines) > 0) study_clinics(chosen_guidelines)
  if ("guideline" %in% chosen) study_wrong_model()
  if ("no_effect" %in% chosen) study_false_winners()
  if (any(names(smooth) %in% chosen)) study_smooth(intersect(names(smooth), chosen))
}
if (n_large > 0 && length(chosen_guidelines) > 0) study_large(chosen_guidelines)
finish()
