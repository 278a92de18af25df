# Two rules with intervals on twelve periods, in turns with the R package ltmle and its influence-curve variance.
# Neither is given a formula.
source("test/bench/lib/jobs.R")
source("test/bench/lib/cohorts.R")

turns <- setting("DTR_TURNS", 3)
limits <- c(350, 500)
has_peer <- requireNamespace("ltmle", quietly = TRUE)

job <- sprintf("SELECT * FROM dtr.risks(dtr.cohort('periods.patients', 'periods.visits', 'cd4', '{age,sex,stage,waz}'),
                  rules => ARRAY[%s], horizons => '{1080}', grace => 0, bootstraps => %d)",
               toString(sprintf("'cd4 < %d'", limits)), bootstraps)

run_ltmle <- function(wide) {
  nodes <- function(names) grep(sprintf("^(%s)_", names), names(wide), value = TRUE)
  plans <- lapply(limits, function(limit) t(apply(wide[nodes("cd4")] < limit, 1, cummax)))
  wide[nodes("lost")] <- lapply(wide[nodes("lost")], function(lost) ltmle::BinaryToCensoring(is.censored = lost))
  stays_treated <- function(data, current.node, nodes) { # nolint: object_name_linter. The names are ltmle's.
    period <- match(current.node, nodes$A, nomatch = 0)
    if (period > 1) list(is.deterministic = data[[nodes$A[period - 1]]] %in% 1, prob1 = 1)
  }
  seconds <- system.time(fit <- summary(suppressMessages(ltmle::ltmle(
    wide, Anodes = nodes("treated"), Cnodes = nodes("lost"), Lnodes = nodes("cd4|waz")[-(1:2)], Ynodes = nodes("dead"),
    survivalOutcome = TRUE, abar = plans, deterministic.g.function = stays_treated, variance.method = "ic",
    estimate.time = FALSE
  ))))[["elapsed"]]
  of_rules <- function(figure) vapply(fit$effect.measures[c("treatment", "control")], `[[`, 0, figure)
  list(seconds = seconds, estimate = of_rules("estimate"), std_error = of_rules("std.dev"))
}

truth <- vapply(limits, function(limit) mean(simulate_periods(scaled(4e5), limit)$dead_12), 0)

check_near_truth <- function(what, estimate, std_error) {
  check(paste(what, "is within 3.5 standard errors of the truth"),
        length(estimate) == 2 && all(abs(estimate - truth) <= 3.5 * std_error),
        toString(sprintf("%.4f (%.4f) against %.4f", estimate, std_error, truth)))
}

sizes <- c(4000, 40000)
seconds <- vapply(sizes, function(patients) {
  what <- paste(count_text(patients), "patients")
  wide <- simulate_periods(scaled(patients))
  write_periods(wide)
  ours <- theirs <- list()
  for (turn in seq_len(turns)) {
    ours[[turn]] <- run_watched(job)
    if (has_peer) theirs[[turn]] <- run_ltmle(wide)
  }
  risks <- subset(ours[[1]]$rows, outcome == "death" & measure == "risk" & regime %in% paste("cd4 <", limits))
  check_near_truth(paste0(what, ": dtr"), risks$estimate, risks$std_error)
  if (!has_peer) {
    report_skip(paste0(what, ", beside ltmle"), "the R package ltmle is not installed")
    return(least_seconds(ours))
  }
  check_near_truth(paste0(what, ": ltmle"), theirs[[1]]$estimate, theirs[[1]]$std_error)
  report_speed(what, least_seconds(ours), least_seconds(theirs), 3, peer = "ltmle")
  least_seconds(ours)
}, 0)
report_step("two rules", sizes, seconds, at_most = 12)
finish()
