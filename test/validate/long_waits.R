# Coverage under thresholds well below a clinic's own limit, where few wait as long as the rule asks.
# The allowance for those few was worked out on seeds from 9,000,001.
#   DTR_PARTS  any of marker, treated and large, with spaces between; all by default
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/criteria.R")
source("test/validate/truth/risks.R")

least_coverage <- 0.91
most_coverage <- 0.985
least_unwarned <- 0.85
low <- c(200, 250, 300)
thresholds <- c(low, 350)
n_truth <- max(100000, scaled(300000))

# The cohorts are those of guidelines.R, and for falling_marker's share treated begin with those of risks.R.
parts <- rbind(
  data.table(part = "marker", name = c("sick_visits", "falling_marker"), n = 2000, cohorts = 300,
             first = c(411001, 511001)),
  data.table(part = "treated", name = c("falling_marker", "guideline"), n = 2000, cohorts = c(125, 75),
             first = c(3040001, 3010001)),
  data.table(part = "large", name = "periodic", n = 50000, cohorts = 4, first = 731004)
)[part %in% strsplit(Sys.getenv("DTR_PARTS", "marker treated large"), "[ ,]+")[[1]]]

analysis_sql <- function(part, clinic, seed) {
  effort <- switch(part, marker = effort, treated = "bootstraps => 100", large = "bootstraps => 40, imputations => 3")
  arguments <- sprintf("%s, seed => %d", effort, seed)
  call <- if (part != "treated") compare_sql(clinic, arguments) else
    sprintf("dtr.risks(%s, '{%s}', '{365,730}', '{treatment}', %s)", cohort_sql(clinic), toString(thresholds),
            arguments)
  sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate, std_error, lower, upper,
                             failed_for_all)
           SELECT %d, substring(note FROM 'widened'), horizon, regime, measure, estimate, std_error, ci_lower, ci_upper,
                  substring(note FROM 'weights fail|analysis fails')
           FROM %s WHERE threshold IN (%s)", seed, call, toString(thresholds))
}

true_shares <- function(clinic) {
  rbindlist(lapply(paste("<", thresholds), function(regime) {
    days <- daily_shares(kept("leaving", leaving_sql(clinic, regime, n_truth), query, Sys.glob("src/simulate/*")))
    rbindlist(lapply(horizons, function(horizon) {
      events <- days$events * (days$day <= horizon)
      data.table(horizon, regime, measure = c("risk", "restricted_mean"),
                 truth = c(sum(events), horizon - sum(events * (horizon - days$day))))
    }))
  }))
}

run_part <- function(part, name, n, cohorts, first) {
  clinic <- c(guidelines[[name]], name = name, outcomes = "treatment")
  found <- run_cohorts(name, clinic, n, first - 1 + seq_len(scaled(cohorts)),
                       function(seed) analysis_sql(part, clinic, seed))
  clinic$thresholds <- sprintf("'{%s}'", toString(thresholds))
  truth <- if (part == "treated") true_shares(clinic) else truth_of(clinic, n_truth)
  with_truth(found, truth[, .(horizon, regime, measure, truth)])[!is.na(truth) & measure != "smoothed_risk"]
}

# A clinic's mean must meet the aim as it stands. A cell misses if it is under the aim beyond chance.
judge_part <- function(label, found, small) {
  at_low <- found[!(warned) & regime %in% paste("<", low)]
  means <- at_low[, .(coverage = mean(covered)), by = .(measure = if (small) measure else rep("all", length(measure)))]
  check(paste0(label, ": low thresholds cover at least 91%"), nrow(means) > 0 && all(means$coverage >= least_coverage),
        toString(sprintf("%s %s", means$measure, percent(means$coverage))))
  if (!small) return(invisible())
  check(paste0(label, ": and at most 98.5% in all"), mean(at_low$covered) <= most_coverage,
        percent(mean(at_low$covered)))
  cells <- at_low[, .(n = .N, coverage = mean(covered)), by = cell][n >= fewest_unwarned]
  check_cells(paste0(label, ": no cell is under 91%"),
              missed_cells(cells, cells[, share_is_under(round(coverage * n), n, least_coverage)]),
              cells[, sprintf("literally %d of %d; least %s", sum(coverage >= least_coverage), .N,
                              percent(min(coverage)))])
  quiet <- found[regime == "< 350", mean(!warned & is.na(analysis))]
  check(paste0(label, ": the clinic's own limit seldom draws a word"), quiet >= least_unwarned, percent(quiet))
}

found <- rbindlist(lapply(split(parts, seq_len(nrow(parts))), function(row) {
  found <- do.call(run_part, row)
  judge_part(paste(row$name, row$part, sep = ", "), found, row$part != "large")
  cbind(part = row$part, clinic = row$name, found)
}))
fwrite(found, "build/long_waits.csv")
shown <- found[measure %in% c("survivor_mean", "risk") & regime != "< 350", .(
  text = if (all(warned)) "(0)" else sprintf("%s (%d)", percent(mean(covered[!warned]), 0), sum(!warned)),
  cohorts = .N
), by = .(part, clinic, day = horizon, regime)]
publish("long waits", dcast(shown, part + clinic + cohorts + day ~ regime, value.var = "text"))
finish()
