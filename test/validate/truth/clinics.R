# The simulated clinics, and the SQL that analyses them.

hiv <- list(cohort = "marker => 'cd4', covariates => '{age,sex,stage,waz}'", thresholds = "'{200,350,500}'",
            direction = "below", simulation = "timestamps => false", paper_grace = 0)
clinics <- list(
  default = hiv,
  # With timestamps nobody starts at the very instant of a result, so the paper's rules need a grace period too.
  above = list(cohort = "marker => 'hba1c', covariates => '{age,sex,stage,egfr}'", thresholds = "'{7,7.5,8.5}'",
               direction = "above", simulation = "clinic => 'diabetes', timestamps => true", paper_grace = 30),
  dropout = modifyList(hiv, list(simulation = "dropout => 4"))
)

guideline <- function(name, terms = "I(cd4 < 350) * since(cd4)", covariate = NULL, options = NULL) {
  list(cohort = sprintf("marker => 'cd4', covariates => '{%s}'", toString(c("age,sex,stage,waz", covariate))),
       thresholds = "dtr.grid(200, 500, 50)", direction = "below",
       simulation = toString(c(sprintf("clinic => '%s'", name), options)),
       true_model = paste("sqrt(cd4) + age + stage + waz +", terms))
}

illness <- function(options) guideline("illness", "I(cd4 < 350 OR ill = 1) * since(cd4)", "ill", options)

guidelines <- list(
  guideline = guideline("guideline"),
  moving_limit = guideline("moving_limit", "I(cd4 < 200 OR cd4 < 350 AND calendar >= '2011-07-01'
                                              OR cd4 < 500 AND calendar >= '2013-07-01') * since(cd4)"),
  illness = illness("dropout => 0"),
  sick_visits = guideline("sick_visits"),
  falling_marker = guideline("falling_marker", "I(cd4 < 350) * since(cd4) + I(cd4 < 0.8 * previous(cd4))"),
  sites = guideline("sites", "site + I(cd4 < 250 OR cd4 < 350 AND site <> 'south' OR cd4 < 500 AND site = 'north')
                                     * since(cd4)", "site"),
  periodic = guideline("periodic", "I(cd4 < 350) * since(cd4, 1) + I(time = 0 AND stage = 'B')
                                    + I(time = 0 AND stage = 'C')"),
  no_effect = guideline("no_effect")
)

# Release 1.0's default model of starting in the HIV clinics.
smooth_model <- "ns(sqrt(cd4), 3) + since(cd4) + ns(age, 2) + sex + stage + ns(waz, 2)"

cell <- c("horizon", "regime", "measure")

simulate_sql <- function(clinic, n, seed) {
  c("DROP TABLE IF EXISTS public.patients, public.visits",
    sprintf("DO 'BEGIN PERFORM dtr.simulate_tables(''public'', %d, %d, %s); END'", n, seed,
            gsub("'", "''", clinic$simulation)))
}

cohort_sql <- function(clinic) sprintf("dtr.cohort('patients', 'visits', %s)", clinic$cohort)

model_sql <- function(model) sprintf("weight_model => $model$%s$model$", model)

as_in_1_0 <- function(model) c(model_sql(model), "ties => 'efron'")

rules_sql <- function(clinic) {
  if (is.null(clinic$rules)) return("")
  sprintf(", rules => ARRAY[%s]", paste0("$rule$", clinic$rules, "$rule$", collapse = ", "))
}

compare_sql <- function(clinic, arguments) {
  sprintf("dtr.compare(%s, %s, '{365,730}', direction => '%s'%s, %s)", cohort_sql(clinic), clinic$thresholds,
          clinic$direction, rules_sql(clinic), arguments)
}

# Saves a run, and adds its estimates to `found` with the checks that failed for their rule, or for all rules.
checked_analysis <- function(clinic, seed, analysis, arguments = NULL) {
  no_scenarios <- if (!"dropout => 'weight'" %in% arguments) "lost_hazard => '{1}', lost_shift => '{0}'"
  arguments <- c(sprintf("seed => %d, save_to => 'saved'", seed), no_scenarios, arguments)
  c(sprintf("DO $$BEGIN PERFORM %s; END$$", compare_sql(clinic, paste(arguments, collapse = ", "))),
    sprintf("WITH failed AS MATERIALIZED (SELECT DISTINCT check_name, horizon, regime FROM saved.checks
                                          WHERE verdict = 'fail')
             INSERT INTO found
             SELECT %d, '%s', horizon, regime, measure, estimate, std_error, ci_lower, ci_upper, difference_lower,
                    difference_upper, effective_n, standing, checks.*
             FROM saved.estimates AS e, LATERAL (
               SELECT string_agg(check_name, ' ') FILTER (WHERE regime = e.regime),
                      string_agg(check_name, ' ') FILTER (WHERE regime IS NULL)
               FROM failed WHERE horizon = e.horizon IS NOT FALSE) AS checks", seed, analysis))
}

fingerprint <- function(text) {
  file <- tempfile()
  on.exit(unlink(file))
  writeLines(text, file)
  substr(tools::md5sum(file), 1, 12)
}

# Keeps the result of statements, so that a run can be resumed and its tables redrawn. The folder changes with the
# files that the result depends on, unless DTR_KEEP names one.
kept <- function(name, statements, compute, depends = c("dtr.so", Sys.glob("dtr--*.sql"))) {
  folder <- Sys.getenv("DTR_KEEP", file.path("build/validate", fingerprint(tools::md5sum(depends))))
  file <- file.path(folder, sprintf("%s_%s.rds", gsub("[^[:alnum:]]+", "_", name), fingerprint(statements)))
  if (!file.exists(file)) {
    result <- setDT(compute(statements))
    dir.create(folder, showWarnings = FALSE, recursive = TRUE)
    saveRDS(result, file)
  }
  setDT(readRDS(file))
}

truth_of <- function(clinic, n, grace = 30, unmeasured = "wait", window = "NULL") {
  statement <- sprintf("SELECT horizon, regime, measure, truth
    FROM dtr.simulate_truth(%s, '{365,730}', %d, %s, grace => %g, unmeasured_at_entry => '%s', outcome_window => %s%s)",
                       clinic$thresholds, n, clinic$simulation, grace, unmeasured, window, rules_sql(clinic))
  truth <- kept("truth", statement, query, c(Sys.glob("src/simulate/*"), if (!is.null(clinic$rules)) "dtr.so"))
  truth[, true_difference := truth - truth[regime == "immediate"], by = .(horizon, measure)][]
}

# A rule is well followed if usual care agrees with it in these shares of the patients seen up to the horizon.
least_followers <- c(all = 0.2, each_quarter = 0.1)

# From the clinic's records alone: no model, weight or check has a part in it.
followed_rules <- function(clinic) {
  shares <- kept("followed", c(simulate_sql(clinic, 40000, 0), sprintf(
    "SELECT horizon, regime, quarter, avg(follows::int) AS share
     FROM unnest('{365,730}'::float8[]) AS horizon, dtr.compliance(%s, %s, horizon, direction => '%s') AS c,
          (SELECT *, CASE WHEN marker IS NULL THEN 0 ELSE ntile(4) OVER (PARTITION BY marker IS NULL ORDER BY marker)
                     END AS quarter FROM dtr.simulate(40000, 0, %s, entry_only => true)) AS p
     WHERE p.patient_id::text = c.patient_id AND last_contact > horizon
     GROUP BY horizon, regime, ROLLUP (quarter)",
    cohort_sql(clinic), clinic$thresholds, clinic$direction, clinic$simulation
  )), query, Sys.glob("src/simulate/*"))
  shares[, .(well_followed = share[is.na(quarter)] >= least_followers[["all"]] &&
               min(share[quarter %in% 1:4]) >= least_followers[["each_quarter"]]), by = .(horizon, regime)]
}

# Lets batches run side by side, each with tables of its own.
in_own_database <- function(work) {
  usual <- Sys.getenv("PGDATABASE")
  own <- paste0("batch_", Sys.getpid())
  psql(paste("CREATE DATABASE", own))
  Sys.setenv(PGDATABASE = own)
  on.exit({
    Sys.setenv(PGDATABASE = usual)
    psql(paste("DROP DATABASE", own))
  })
  psql("CREATE EXTENSION dtr")
  work
}

# Runs `analyses(seed)`, statements that add to the table `found`, on one simulated cohort for each seed.
run_cohorts <- function(name, clinic, n, seeds, analyses) {
  batches <- split(seeds, (seq_along(seeds) - 1) %/% 25)
  cores <- setting("DTR_CORES", parallel::detectCores())
  rbindlist(parallel::mclapply(batches, mc.cores = cores, FUN = function(batch) {
    statements <- c(
      "SET max_parallel_workers_per_gather = 0", "SET max_parallel_workers = 0", "SET work_mem = '64MB'",
      "CREATE TEMPORARY TABLE found (seed int, analysis text, horizon float8, regime text, measure text,
         estimate float8, std_error float8, lower float8, upper float8, difference_lower float8,
         difference_upper float8, effective_n float8, standing text, failed_for_rule text, failed_for_all text)",
      unlist(lapply(batch, function(seed) c(simulate_sql(clinic, n, seed), analyses(seed)))), "TABLE found"
    )
    kept(name, statements, function(statements) in_own_database(query(statements)))
  }))
}

# A missing interval counts as a miss.
covers <- function(lower, upper, value) (lower <= value & value <= upper) %in% TRUE

percent <- function(share, digits = 1) ifelse(is.na(share), "", formatC(100 * share, format = "f", digits = digits))
three_digits <- function(x) formatC(signif(x, 3), format = "fg", digits = 3, width = 1)

markdown <- function(table) {
  line <- function(cells) paste0("| ", paste(cells, collapse = " | "), " |")
  c(line(names(table)), paste0("|", strrep("---|", ncol(table))), apply(as.matrix(table), 1, line))
}

# Prints a table under its name.
publish <- function(name, table) writeLines(c("", name, "", markdown(table[, lapply(.SD, as.character)]), ""))
