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

cell <- c("horizon", "regime", "measure")

simulate_sql <- function(clinic, n, seed) {
  c("DROP TABLE IF EXISTS public.patients, public.visits",
    sprintf("DO 'BEGIN PERFORM dtr.simulate_tables(''public'', %d, %d, %s); END'", n, seed,
            gsub("'", "''", clinic$simulation)))
}

cohort_sql <- function(clinic) sprintf("dtr.cohort('patients', 'visits', %s)", clinic$cohort)

compare_sql <- function(clinic, arguments) {
  sprintf("dtr.compare(%s, %s, '{365,730}', direction => '%s', %s)", cohort_sql(clinic), clinic$thresholds,
          clinic$direction, arguments)
}

# DTR_KEEP names a folder in which finished parts are kept, so that a run can be resumed.
kept <- function(name, compute) {
  file <- file.path(Sys.getenv("DTR_KEEP", tempdir()), paste0(gsub("[^[:alnum:]]+", "_", name), ".rds"))
  if (!file.exists(file)) saveRDS(compute(), file)
  readRDS(file)
}

truth_of <- function(clinic, n, grace = 30, unmeasured = "wait", window = "NULL") {
  arguments <- sprintf("%s, '{365,730}', %d, %s, grace => %g, unmeasured_at_entry => '%s', outcome_window => %s",
                       clinic$thresholds, n, clinic$simulation, grace, unmeasured, window)
  truth <- kept(paste("truth", arguments), function() {
    setDT(query(sprintf("SELECT horizon, regime, measure, truth FROM dtr.simulate_truth(%s)", arguments)))
  })
  truth[, true_difference := truth - truth[regime == "immediate"], by = .(horizon, measure)][]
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
  rbindlist(parallel::mclapply(batches, mc.cores = parallel::detectCores(), FUN = function(batch) {
    kept(paste(name, n, min(batch), max(batch)), function() {
      in_own_database(setDT(query(
        "SET max_parallel_workers_per_gather = 0", "SET max_parallel_workers = 0", "SET work_mem = '64MB'",
        "DROP SCHEMA IF EXISTS saved CASCADE",
        "CREATE TEMPORARY TABLE found (seed int, analysis text, horizon float8, regime text, measure text,
           estimate float8, std_error float8, lower float8, upper float8, difference_lower float8,
           difference_upper float8, effective_n float8, warned boolean)",
        unlist(lapply(batch, function(seed) c(simulate_sql(clinic, n, seed), analyses(seed)))),
        "SELECT seed, analysis, horizon, regime, measure, estimate, std_error, lower, upper, difference_lower,
           difference_upper, effective_n, warned::int FROM found"
      )))
    })
  }))
}

markdown <- function(table) {
  line <- function(cells) paste0("| ", paste(cells, collapse = " | "), " |")
  c(line(names(table)), paste0("|", strrep("---|", ncol(table))), apply(as.matrix(table), 1, line))
}

# Prints a table. With DTR_REFRESH=1 it also replaces the one under the same name in the manual.
publish <- function(name, table) {
  lines <- markdown(table[, lapply(.SD, as.character)])
  writeLines(c("", lines, ""))
  if (setting("DTR_REFRESH", 0) == 0) return(invisible())
  page <- readLines("doc/validation.md")
  first <- match(sprintf("<!-- table: %s -->", name), page)
  last <- first + match("<!-- end -->", page[-seq_len(first)])
  writeLines(c(page[seq_len(first)], lines, page[last:length(page)]), "doc/validation.md")
}
