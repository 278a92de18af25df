# Every design of treatment strategy against the truth of the pharmacy clinics, for death within a year.
#   DTR_CLINICS  the clinics to run, with spaces between; all by default
#   DTR_COHORTS  cohorts of each clinic (500). Coverage is judged only at that number or more
#   DTR_SCALE    shrinks the large cohorts and the truth
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")

horizon <- 365
full_cohorts <- 500
n_cohorts <- setting("DTR_COHORTS", scaled(full_cohorts))
# To save time, only the two clinics that try most designs have the full 100,000.
large_size <- function(name) max(10000, scaled(if (name %in% c("pharmacy", "refills")) 100000 else 20000))
n_truth <- max(100000, scaled(300000))
# Of the many cohorts, one in so many has default formulas. The large ones all do, with half the resamples.
default_every <- 25
resamples <- 100

most_errors <- 3.5
least_coverage <- 0.92
least_unwarned <- 0.5
most_named_best <- 0.05

designs <- list(
  "intention to treat" = c("start statin", "start ezetimibe"),
  "per protocol" = c("start statin; never stop statin; never start ezetimibe",
                     "start ezetimibe; never stop ezetimibe; never start statin"),
  "with an excuse" = "start statin; may stop statin when myopathy",
  duration = "start statin; stop statin when time_on(statin) >= 180 within 30; never restart statin",
  "better adherence" = "stop statin 0.5 times as often",
  band = "start statin when ldl >= 160; may start statin when ldl >= 130",
  "treat to target" = "start statin when ldl >= 130; start ezetimibe when time_on(statin) >= 90 AND ldl >= 90",
  deprescribing = c("stop statin; never restart statin", "never stop statin"),
  "each time" = sprintf("start whenever ldl >= %d within 14; until myopathy", c(125, 135)),
  timing = c("start statin within 30 evenly", "start statin within 120 at the latest"),
  never = "never"
)
for_new_users <- setdiff(names(designs), c("deprescribing", "each time"))

# The search for default formulas takes too long for every cohort. These are near usual care's, and not the same.
prompted <- function(drug, days) {
  sprintf("since(ldl) <= %d AND (starts(%2$s) = 0 OR time_off(%2$s) > since(ldl))", days, drug)
}
terms <- function(...) paste0("I(", c(...), ")", collapse = " + ")
starting <- function(drug) {
  paste(terms(prompted(drug, 0), prompted(drug, 30), paste("ldl >=", c(120, 130, 140, 160))), "+ weak + myopathy")
}
stopping <- function(drug) {
  sprintf("I(time_on(%1$s) >= 180 AND time_on(%1$s) < 210) * myopathy + I(time_on(%1$s) < 90) + weak", drug)
}
adding <- "time_on(statin) >= 90"
formulas <- c(
  "start statin" = paste(starting("statin"), "+", terms("starts(statin) > 0", "starts(ezetimibe) > 0")),
  "start ezetimibe" = paste(
    terms(prompted("ezetimibe", 0), prompted("ezetimibe", 30), paste(adding, "AND time_on(statin) <= 120"),
          paste(adding, "AND time_on(statin) <= 120 AND", prompted("ezetimibe", 30)), "starts(ezetimibe) > 0",
          sprintf("ldl >= %d OR %s AND ldl >= %d", c(120, 135), adding, c(80, 95)), "ldl >= 160"),
    "+ weak + myopathy"
  ),
  "stop statin" = stopping("statin"), "stop ezetimibe" = stopping("ezetimibe")
)
given <- function(processes) paste(processes, "~", formulas[processes], collapse = "; ")
starts <- c("start statin", "start ezetimibe")

# `small` are the designs of the many cohorts of n patients, and `large` those of the one large cohort.
clinic <- function(n = NA, small = NULL, large = NULL, treatments = NULL, model = NULL) {
  list(n = n, small = small, large = large, treatments = treatments, model = model)
}
pharmacies <- list(
  pharmacy = clinic(1500, c("band", "treat to target"), for_new_users, model = given(starts)),
  refills = clinic(large = for_new_users, treatments = "days_supply => 'days_supply'"),
  comparator = clinic(1500, names(designs)[1:5], names(designs)[1:5], "users => 'starting'",
                      given(names(formulas))),
  current_users = clinic(1000, "deprescribing", "deprescribing", "users => 'current'",
                         paste(given("start statin"), "; stop statin ~ weak + myopathy * I(time <= 30)")),
  doses = clinic(1000, "each time", "each time", "stop => NULL", starting("apheresis")),
  useless_drugs = clinic(1000, "intention to treat", model = given(starts))
)
chosen <- strsplit(Sys.getenv("DTR_CLINICS", paste(names(pharmacies), collapse = " ")), "[ ,]+")[[1]]
if (!all(chosen %in% names(pharmacies))) stop("DTR_CLINICS takes any of: ", toString(names(pharmacies)))

rules_of <- function(names) rbindlist(lapply(designs[names], function(regime) list(regime = regime)), idcol = "design")
rules_array <- function(names) sprintf("ARRAY[%s]", toString(sQuote(c(rules_of(names)$regime, "usual care"), FALSE)))

# No two clinics share a seed, nor does the truth. Cohort 0 is the large one.
seed_of <- function(name, cohort) 5000000 + 10000 * match(name, names(pharmacies)) + cohort
is_large <- function(seed) seed %% 10000 == 0
by_default <- function(seed) is_large(seed) | seed %% default_every == 1

# Each rule's risk, and its difference from usual care, which is warned of if either rule is.
analysis_sql <- function(name, names, n, seed) {
  models <- if (!by_default(seed)) sprintf("weight_model => '%s', dropout_model => 'weak'", pharmacies[[name]]$model)
  records <- "dtr.cohort('pg_temp.patients', 'pg_temp.visits', marker => 'ldl', covariates => '{age,weak}',
                         events => '{myopathy}'), 'pg_temp.treatments'"
  c(sprintf("DO $$BEGIN PERFORM dtr.simulate_tables('pg_temp', %d, %d, '%s'); END$$", n, seed, name),
    sprintf("INSERT INTO found
             SELECT %1$d, regime, c.*, standing
             FROM dtr.risks(dtr.with_treatments(%2$s), rules => %3$s, horizons => '{%4$d}', outcomes => '{death}',
                            bootstraps => %5$d, %6$s),
                  LATERAL (VALUES ('risk', estimate, std_error, ci_lower, ci_upper,
                                   substring(note FROM '(?:weights fail|analysis fails) on ([^;]*)')),
                                  ('difference', difference, NULL, difference_lower, difference_upper,
                                   substring(note FROM 'fails? on ([^;]*)'))) AS c
             WHERE measure = 'risk'", seed, toString(c(records, pharmacies[[name]]$treatments)), rules_array(names),
            horizon, resamples / (1 + is_large(seed)), toString(c(sprintf("seed => %d", seed), models))),
    "DROP TABLE patients, visits, treatments")
}

analyse <- function(name, names, n, cohorts) {
  seeds <- seed_of(name, cohorts)
  batches <- parallel::mclapply(split(seeds, (seq_along(seeds) - 1) %/% 25), FUN = function(batch) {
    statements <- c(
      "SET max_parallel_workers_per_gather = 0", "SET max_parallel_workers = 0", "SET work_mem = '64MB'",
      "CREATE TEMPORARY TABLE found (seed int, regime text, measure text, estimate float8, std_error float8,
         lower float8, upper float8, failed text, standing text)",
      unlist(lapply(batch, function(seed) analysis_sql(name, names, n, seed))), "TABLE found"
    )
    kept(name, statements, function(statements) in_own_database(query(statements)))
  }, mc.cores = parallel::detectCores())
  found <- rbindlist(batches)[rules_of(names), on = "regime"]
  true_risks(name)[found, on = c("regime", "measure")][, warned := !is.na(failed)][]
}

true_risks <- function(name) {
  names <- union(pharmacies[[name]]$small, pharmacies[[name]]$large)
  statement <- sprintf("SELECT regime, truth FROM dtr.simulate_truth(horizons => '{%d}', n => %d, clinic => '%s',
                          rules => %s, outcome_window => 0) WHERE measure = 'mortality'",
                       horizon, n_truth, name, rules_array(names))
  truth <- kept("truth", statement, query)
  usual <- truth[regime == "usual care", truth]
  truth[, .(measure = c("risk", "difference"), truth = c(truth, truth - usual)), by = regime]
}

# The standard error includes that of the truth.
judge_large <- function(name) {
  found <- analyse(name, pharmacies[[name]]$large, large_size(name), 0)[measure == "risk"]
  found[, errors := (estimate - truth) / sqrt(std_error^2 + truth * (1 - truth) / n_truth)]
  check_cells(sprintf("%s, large: within 3.5 standard errors, or warned", name),
              found[!warned & !(abs(errors) <= most_errors) %in% TRUE, regime],
              sprintf("%d of %d rules unwarned, in %d patients", sum(!found$warned), nrow(found), large_size(name)))
  writeLines(found[, sprintf("         %.4f against %.4f, %+5.1f SE  %s%s", estimate, truth, errors, regime,
                             ifelse(warned, paste0(" [", failed, "]"), ""))])
}

# A run of fewer cohorts shows its figures and judges none.
judge <- function(what, holds, figures) {
  if (n_cohorts >= full_cohorts) check(what, holds, figures) else cat(sprintf("shrunk %-62s %s\n", what, figures))
}

judge_small <- function(name) {
  found <- analyse(name, pharmacies[[name]]$small, pharmacies[[name]]$n, seq_len(n_cohorts))
  cells <- found[, .(coverage = mean(covers(lower, upper, truth)[!warned]), unwarned = mean(!warned),
                     checks = toString(unique(unlist(strsplit(as.character(failed[warned]), ", | and "))))),
                 by = .(design, measure)]
  for (cell in split(cells, seq_len(nrow(cells)))) {
    judge(sprintf("%s, %s: %s covers 92%%", name, cell$design, cell$measure),
          cell$coverage >= least_coverage && cell$unwarned >= least_unwarned,
          sprintf("%s%%, with %s%% unwarned  %s", percent(cell$coverage), percent(cell$unwarned), cell$checks))
  }
  writeLines(found[by_default(seed), sprintf("         the %d with default formulas: %s%%, with %s%% unwarned",
                                             uniqueN(seed), percent(mean(covers(lower, upper, truth)[!warned])),
                                             percent(mean(!warned)))])
  if (name == "useless_drugs") {
    cohorts <- found[measure == "risk",
                     .(best = "best" %in% standing, ranked = any(!is.na(standing))), by = seed]
    judge("a useless drug is named best in under 5%",
          mean(cohorts$best) < most_named_best && mean(cohorts$ranked) >= least_unwarned,
          sprintf("%s%%, with %s%% ranked", percent(mean(cohorts$best)), percent(mean(cohorts$ranked))))
  }
}

for (name in chosen) {
  if (!is.null(pharmacies[[name]]$large)) judge_large(name)
  if (!is.null(pharmacies[[name]]$small)) judge_small(name)
}
finish()
