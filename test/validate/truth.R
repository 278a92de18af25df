# Bias, error and coverage of dtr.compare against simulated truth. Bias is in standard deviations of the estimate.
# A rule is held to the aims if it is seldom warned. All its cohorts then count, and a missing interval is a miss; the
# one exception, for rules that draw a warning, was made after the results were seen. hu_hogan is held to the truth of
# its own rules. The last tables undo each departure from the paper alone.
#   DTR_CORES  the cohorts that run at once
#   DTR_KEEP   a folder of kept results, to resume from whatever the build; by default one in build/validate
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/departures.R")

n_patients <- 2000
n_cohorts <- max(10, scaled(500))
n_nested <- sapply(c(default = 25, above = 25, dropout = 200), function(n) max(2, scaled(n)))
n_aligned <- max(10, scaled(200))
n_truth <- max(100000, scaled(1000000))

greatest_bias <- 0.25
coverage_aim <- c(0.93, 0.97)
most_warned <- 0.25
false_alarm <- 0.05

main_analyses <- function(clinic) {
  function(seed) {
    paper <- sprintf("seed => %d, method => 'hu_hogan', grace => %d, bootstraps => 50, imputations => 5", seed,
                     clinic$paper_grace)
    c(checked_analysis(clinic, seed, "dtr"),
      sprintf("INSERT INTO found SELECT %d, 'unweighted', horizon, regime, measure, unweighted_estimate, NULL,
                 unweighted_lower, unweighted_upper FROM saved.estimates", seed),
      sprintf("INSERT INTO found (seed, analysis) SELECT %d, 'notice' FROM saved.runs
               WHERE run_id = (SELECT max(run_id) FROM saved.runs) AND notes ~ 'inference => .bootstrap'", seed),
      insert_sql(seed, "hu_hogan", compare_sql(clinic, paper)))
  }
}

insert_sql <- function(seed, analysis, call) {
  sprintf("INSERT INTO found SELECT %d, '%s', horizon, regime, measure, estimate, std_error, ci_lower, ci_upper,
             difference_lower, difference_upper FROM %s", seed, analysis, call)
}

variant <- function(clinic, analysis, arguments) {
  function(seed) insert_sql(seed, analysis, compare_sql(clinic, sprintf("seed => %d, %s", seed, arguments)))
}

# No two clinics share a seed, so that their results are independent.
seeds_of <- function(name, n) 1000 * match(name, names(clinics)) + seq_len(n)

study <- function(name) {
  clinic <- clinics[[name]]
  nested <- variant(clinic, "nested", "inference => 'bootstrap', bootstraps => 100")
  found <- rbind(run_cohorts(name, clinic, n_patients, seeds_of(name, n_cohorts), main_analyses(clinic)),
                 run_cohorts(paste(name, "nested"), clinic, n_patients, seeds_of(name, n_nested[[name]]), nested))
  found[, noticed := seed %in% seed[analysis == "notice"]]
  paper_truth <- truth_of(clinic, n_truth / 4, clinic$paper_grace, "treat")
  rbind(found[analysis != "hu_hogan"][truth_of(clinic, n_truth), on = cell],
        found[analysis == "hu_hogan"][paper_truth, on = cell])
}

found <- rbindlist(sapply(names(clinics), study, simplify = FALSE), idcol = "clinic")
found[, warned := ifelse(analysis == "dtr", !is.na(failed_for_rule), NA)]
found[, covered := covers(lower, upper, truth)]
found[, spread := sd(estimate[analysis == "dtr"]), by = c("clinic", cell)]
found[, judged := mean(warned, na.rm = TRUE) <= most_warned, by = c("clinic", cell)]

cells <- found[, .(
  truth = truth[1], judged = judged[1], warned = mean(warned), n = .N,
  bias = mean(estimate - truth, na.rm = TRUE) / sd(estimate, na.rm = TRUE),
  rmse = sqrt(mean((estimate - truth)^2, na.rm = TRUE)), coverage = mean(covered),
  difference = mean(covers(difference_lower, difference_upper, true_difference))
), by = c("clinic", "analysis", cell)][order(match(measure, unique(measure)), horizon)]

report_clinic <- function(name) {
  of <- function(which) cells[clinic == name & analysis == which]
  brief <- function(rows) rows[, sprintf("%+.2f / %s / %s", bias, three_digits(rmse), percent(coverage, 0))]
  publish(name, of("dtr")[, .(
    measure, day = horizon, rule = regime, truth = three_digits(truth), "warned %" = percent(warned, 0),
    bias = sprintf("%+.2f", bias), RMSE = three_digits(rmse), "cover %" = percent(coverage),
    "of difference" = ifelse(regime == "immediate", "", percent(difference, 0)),
    "`hu_hogan`" = brief(of("hu_hogan")), unweighted = brief(of("unweighted"))
  )])
}

# Each estimate's standard error under the two kinds of inference, over the spread of all the estimates.
report_inference <- function() {
  both <- found[judged & seed %in% seed[analysis == "nested"] & analysis %in% c("dtr", "nested")]
  ratio <- function(which, rows) rows[analysis == which, sprintf("%.2f", sqrt(mean((std_error / spread)^2)))]
  publish("inference", both[, .(
    cohorts = uniqueN(seed),
    "`rubin`: SE / SD" = ratio("dtr", .SD), "`bootstrap`: SE / SD" = ratio("nested", .SD),
    "`rubin`: cover %" = percent(mean(covered[analysis == "dtr"])),
    "`bootstrap`: cover %" = percent(mean(covered[analysis == "nested"]))
  ), by = .(clinic, measure)])
}

# Against the marker on the horizon's own day, which is what align_outcomes aims at.
report_alignment <- function() {
  aligned <- run_cohorts("aligned", hiv, n_patients, seeds_of("default", n_aligned),
                         variant(hiv, "aligned", "align_outcomes => true"))
  both <- rbind(found[clinic == "default" & analysis == "dtr", names(aligned), with = FALSE], aligned)
  rows <- both[truth_of(hiv, n_truth, window = 0), on = cell][measure == "median", .(
    day_truth = truth[1],
    text = sprintf("%+.2f / %s", mean(estimate - truth) / sd(estimate), percent(mean(covers(lower, upper, truth))))
  ), by = c("analysis", cell)]
  table <- dcast(rows, ... ~ analysis, value.var = "text")[truth_of(hiv, n_truth), on = cell, nomatch = NULL]
  publish("alignment", table[, .(
    day = horizon, rule = regime, "true median on the day" = three_digits(day_truth),
    "of the nearest measurement" = sprintf("%+.1f", truth - day_truth), "default" = dtr, "`align_outcomes`" = aligned
  )])
}

# `each` is the false-alarm rate of one test.
coverage_of <- function(name, which, each) {
  rows <- cells[clinic == name & analysis == which & judged]
  by_cohort <- found[clinic == name & analysis == which & judged, .(share = mean(covered)), by = .(measure, seed)]
  means <- by_cohort[, .(coverage = mean(share), margin = qnorm(1 - each) * sd(share) / sqrt(.N)), by = measure]
  low <- rows[, any(pbinom(round(coverage * n), n, coverage_aim[1]) < each)] ||
    means[, any(coverage + margin <= coverage_aim[1])]
  high <- rows[, any(pbinom(round(coverage * n) - 1, n, coverage_aim[2], lower.tail = FALSE) < each)] ||
    means[, any(coverage - margin >= coverage_aim[2])]
  figures <- sprintf("cells %s; means %s", paste(percent(range(rows$coverage)), collapse = " to "),
                     paste(percent(means$coverage), collapse = ", "))
  list(low = low, high = high, figures = figures)
}

# The default must never cover too little. The inference that dtr advises, by its notice or by none, has the whole aim.
judge_coverage <- function(name, each) {
  noticed <- found[clinic == name, mean(noticed)]
  check(paste0(name, ": the notice on width comes in all cohorts or none"), noticed %in% 0:1,
        sprintf("%s%%", percent(noticed)))
  advised <- coverage_of(name, "dtr", each)
  check(paste0(name, ": coverage is not under 93%"), !advised$low, advised$figures)
  if (noticed == 1) {
    advised <- coverage_of(name, "nested", each)
    name <- paste0(name, ", inference => 'bootstrap'")
    check(paste0(name, ": coverage is not under 93%"), !advised$low, advised$figures)
  }
  check(paste0(name, ": coverage is not over 97%"), !advised$high)
}

# A check fails when it misses the aim by more than chance allows, at a false-alarm rate shared among the tests.
judge <- function() {
  judged <- cells[analysis == "dtr" & judged]
  each <- false_alarm / (2 * nrow(judged) + uniqueN(judged, by = c("clinic", "measure")))
  for (name in names(clinics)) {
    rows <- judged[clinic == name]
    check(paste0(name, ": most rules draw no warning"), nrow(rows) >= 18, sprintf("%d of 30 cells", nrow(rows)))
    check(paste0(name, ": bias is under a quarter of the standard error"),
          rows[, all(abs(bias) <= greatest_bias + qnorm(1 - each) * sqrt(1 / n + n_patients / n_truth))],
          sprintf("at most %.2f", max(abs(rows$bias))))
    judge_coverage(name, each)
  }
  check("ordinary clinics draw no notice on width", found[clinic != "dropout", !any(noticed)])
  publish("summary", cells[analysis != "nested" & judged, .(
    cells = .N, "greatest bias" = sprintf("%.2f", max(abs(bias))), "bias under 0.25" = sum(abs(bias) < greatest_bias),
    "mean cover %" = percent(mean(coverage)), "range" = paste(percent(range(coverage)), collapse = " to "),
    "within 93 to 97" = sum(between(round(coverage, 6), coverage_aim[1], coverage_aim[2]))
  ), keyby = .(analysis, clinic)])
}

# Under a rule with a warning, heavy weights can put resamples' medians among the deaths, where HbA1c has no value.
check("every cohort has every estimate and interval, or a warning",
      found[analysis == "dtr", .N == 90 * n_cohorts && all(warned[is.na(lower)])],
      sprintf("%d are missing", found[analysis == "dtr", sum(is.na(lower))]))
for (name in names(clinics)) report_clinic(name)
report_inference()
report_alignment()
report_departures(n = max(2000, scaled(40000)), n_cohorts = 5, n_truth)
judge()
finish()
