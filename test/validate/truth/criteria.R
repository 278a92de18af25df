# The aims for estimates that draw no warning, and how chance is allowed for.

greatest_bias <- 0.3
least_coverage <- 0.92
fewest_unwarned <- 20
# A figure misses its aim when its 95% interval lies wholly on the wrong side.
one_side <- 0.025

# Half the default resamples and imputations, to halve the time.
effort <- "bootstraps => 100, imputations => 10"

share_is_under <- function(hits, n, aim) pbinom(hits, n, aim) < one_side
share_is_over <- function(hits, n, aim) share_is_under(n - hits, n, 1 - aim)

# The mean of a figure that each cohort has once, with its 95% interval.
cohort_mean <- function(x) {
  margin <- if (length(x) > 1) qt(1 - one_side, length(x) - 1) * sd(x) / sqrt(length(x)) else Inf
  list(mean = mean(x), lower = mean(x) - margin, upper = mean(x) + margin)
}

# A smoothed measure is read as its rule's outcome, so it is held to the true curve and not to a spline through it.
with_truth <- function(found, truth) {
  smoothed <- truth[measure != "survivor_mean" & grepl("^[<>]", regime)][, measure := paste0("smoothed_", measure)]
  found <- rbind(truth, smoothed)[found, on = cell]
  found[, `:=`(covered = covers(lower, upper, truth), warned = !is.na(failed_for_rule) | !is.na(failed_for_all))][]
}

# Bias is in standard deviations of the estimates. `truth_share` is the cohort's size over that of the truth.
summarise_cells <- function(found, truth_share) {
  cells <- found[!is.na(truth), .(
    n = .N, truth = truth[1], coverage = mean(covered), rmse = sqrt(mean((estimate - truth)^2, na.rm = TRUE)),
    bias = mean(estimate - truth, na.rm = TRUE) / sd(estimate, na.rm = TRUE)
  ), by = cell]
  cells[, `:=`(biased = abs(bias) > greatest_bias + qnorm(1 - one_side) * sqrt(1 / n + truth_share),
               uncovered = share_is_under(round(coverage * n), n, least_coverage))][]
}

coverage_by_measure <- function(found) {
  found[!is.na(truth), .(share = mean(covered)), by = .(measure, seed)][, cohort_mean(share), by = measure]
}

# The names by which known_misses.txt knows the cells that miss. A cell that cannot be judged is a miss.
missed_cells <- function(cells, missed) {
  rows <- which(!missed %in% FALSE)
  cells <- cells[rows]
  measure <- if ("measure" %in% names(cells)) paste0(", ", cells$measure) else ""
  sprintf("%s%s, day %g", cells$regime, measure, cells$horizon)
}
missed_means <- function(means, missed) sprintf("mean of %s", means$measure[!missed %in% FALSE])

# Checks the bias and coverage of some estimates, and returns their cells.
judge_estimates <- function(label, found, truth_share) {
  cells <- summarise_cells(found, truth_share)[n >= fewest_unwarned]
  if (nrow(cells) == 0) {
    check(paste0(label, ": some cell can be judged"), FALSE, sprintf("each needs %d cohorts", fewest_unwarned))
    return(cells)
  }
  check_cells(paste0(label, ": bias is under 0.3 SD"), missed_cells(cells, cells$biased),
              cells[, sprintf("literally in %d of %d cells; at most %.2f", sum(abs(bias) < greatest_bias), .N,
                              max(abs(bias)))])
  means <- coverage_by_measure(found)
  check_cells(sprintf("%s: coverage is at least %g%%", label, 100 * least_coverage),
              c(missed_cells(cells, cells$uncovered), missed_means(means, means$upper < least_coverage)),
              cells[, sprintf("literally in %d of %d cells; least %s; means %s", sum(coverage >= least_coverage), .N,
                              percent(min(coverage)), paste(percent(range(means$mean)), collapse = " to "))])
  writeLines(means[upper < least_coverage, sprintf("         %s: mean coverage %s%%", measure, percent(mean))])
  writeLines(cells[biased | uncovered, sprintf("         %s, %s, day %g: bias %+.2f, coverage %s%% of %d", regime,
                                               measure, horizon, bias, percent(coverage), n)])
  cells
}

# How often each check fails for some of these estimates, as a share of the cohorts.
failing_checks <- function(found) {
  words <- function(texts) as.character(unlist(strsplit(as.character(na.omit(texts)), " ")))
  failed <- found[, .(name = unique(words(c(failed_for_rule, failed_for_all)))), by = seed]
  if (nrow(failed) == 0) return("none")
  failed[, .N, by = name][order(-N), toString(sprintf("%s %s%%", name, percent(N / uniqueN(found$seed), 0)))]
}
