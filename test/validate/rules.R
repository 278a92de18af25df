# dtr.compare against the truth of rules written as conditions. Every cohort counts, warned or not.
# The truth finds its triggers with dtr's own evaluator, which test/tap/simulate_rules.sql holds to plain SQL.
# Two things were chosen after a first run on these cohorts: the wider limit for few deaths, without which the delay's
# mortality covered 83% to 89%; and the size of the truth, whose own error showed at 500,000.
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")
source("test/validate/truth/criteria.R")

n_patients <- 5000
n_cohorts <- setting("DTR_COHORTS", max(fewest_unwarned, scaled(150)))
n_truth <- max(100000, scaled(2000000))
# In a month hardly anyone starts on an old result, as a delay asks them to.
grace <- 60

rules_with <- function(sign) {
  c("OR" = paste("cd4 < 350 OR", sign), confirmed = "cd4 < 350 AND previous(cd4) < 350", held = "held(cd4 < 350, 14)",
    delay = "time >= 90",
    "all four" = sprintf("time >= 7 AND (held(cd4 < 250, 7) OR cd4 < 400 AND previous(cd4) < 400 OR %s)", sign),
    "usual care" = "usual care")
}

# The second clinic has its true model of starting, so that only the rules are on trial.
studies <- list(
  hiv = modifyList(hiv, list(simulation = "timestamps => true", rules = rules_with("waz < -2"))),
  illness = modifyList(guidelines$illness, list(rules = rules_with("ill = 1")))
)

study <- function(name) {
  clinic <- modifyList(studies[[name]], list(thresholds = "'{}'"))
  arguments <- c(effort, sprintf("grace => %d", grace), if (name == "illness") model_sql(clinic$true_model))
  seeds <- 1000 * match(name, names(studies)) + seq_len(n_cohorts)
  found <- run_cohorts(paste("rules", name), clinic, n_patients, seeds,
                       function(seed) checked_analysis(clinic, seed, "dtr", arguments))
  found <- with_truth(found, truth_of(clinic, n_truth, grace))[regime %in% clinic$rules]
  check(paste0(name, ": every rule has a truth and every estimate"),
        nrow(found) == 6 * length(clinic$rules) * n_cohorts && !anyNA(found[, .(truth, estimate)]))
  cells <- judge_estimates(name, found, n_patients / n_truth)
  cells <- cells[found[, .(warned = mean(warned)), by = cell], on = cell]
  cells[, .(
    clinic = name, "true median, day 730" = three_digits(truth[measure == "median" & horizon == 730]),
    "greatest bias" = sprintf("%+.2f", bias[which.max(abs(bias))]),
    "cover %" = paste(percent(range(coverage), 0), collapse = " to "), "warned %" = percent(max(warned), 0)
  ), by = .(rule = names(clinic$rules)[match(regime, clinic$rules)])]
}

publish("rules", setcolorder(rbindlist(lapply(names(studies), study)), "clinic"))
finish()
