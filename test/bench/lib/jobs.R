# The benchmark's job: 33 rules, 2 horizons, 200 resamples and 20 imputations, on a simulated clinic.
source("test/lib/common.R")

bootstraps <- setting("DTR_BOOTSTRAPS", 200)
imputations <- setting("DTR_IMPUTATIONS", 20)
if (bootstraps != 200 || imputations != 20) full_size <- function() FALSE

stated_models <- "marker_scale => 'sqrt', weight_model => 'sqrt(cd4) + age + stage + since(cd4)',
  marker_model => 'age + sex + stage + time + time_treated', random_effects => 'time + time_treated',
  death_model => 'cd4 + stage + treated'"

simulate_clinic <- function(schema, patients, timestamps = FALSE, kind = "hiv") {
  psql(sprintf("DROP SCHEMA IF EXISTS %s CASCADE", schema),
       sprintf("SELECT dtr.simulate_tables('%s', %d, clinic => '%s', timestamps => %s)", schema, patients, kind,
               timestamps),
       sprintf("VACUUM ANALYZE %1$s.patients, %1$s.visits", schema), "CHECKPOINT")
}

# The arguments in `...` are SQL.
compare_sql <- function(schema, ..., n_imputations = imputations) {
  sprintf("SELECT * FROM dtr.compare(
             dtr.cohort('%1$s.patients', '%1$s.visits', marker => 'cd4', covariates => '{age,sex,stage}'),
             thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', bootstraps => %2$d, %3$s)",
          schema, bootstraps, paste(c(sprintf("imputations => %d", n_imputations), ...), collapse = ", "))
}

# Rules for two drugs, with the formulas of the plain R script.
pharmacy_job <- function(schema, rules, outcomes) {
  sprintf("SELECT * FROM dtr.risks(
    dtr.with_treatments(dtr.cohort('%1$s.patients', '%1$s.visits', 'ldl', '{age,diabetes,weak}',
                                   events => '{myopathy,infarct}'), '%1$s.treatments'),
    rules => ARRAY[%2$s], horizons => '{540}', ties => 'grouped', bootstraps => %3$d,
    outcomes => ARRAY[%4$s], dropout_model => 'weak + on(statin)',
    weight_model => 'stop ezetimibe ~ myopathy + weak + I(time_on(ezetimibe) < 90) + I(since(ldl) <= 14);
      stop statin ~ myopathy + weak + I(time_on(statin) < 90) + I(since(ldl) <= 14) + infarct;
      start ezetimibe ~ I(ldl >= 130) + I(since(ldl) <= 14) + weak + myopathy + on(statin) + I(age >= 70);
      start statin ~ I(ldl >= 130) + I(ldl >= 160) + I(since(ldl) <= 14) + infarct + weak + myopathy
                     + on(ezetimibe) + diabetes')",
          schema, toString(sprintf("'%s'", rules)), bootstraps, toString(sprintf("'%s'", outcomes)))
}

report_skip <- function(what, why) {
  cat(sprintf("%-6s %-62s %s\n", "skip", what, why))
  NULL
}

# The proportional set sizes of the other sessions and their workers, so that a page that they share counts once.
# The server's buffers that they touch count too. Linux only.
psql("CREATE FUNCTION proportional_bytes(pid integer) RETURNS float8 LANGUAGE plpgsql AS $$
      BEGIN
          RETURN 1024 * substring(pg_read_file(format('/proc/%s/smaps_rollup', pid)) FROM 'Pss: *([0-9]+)')::float8;
      EXCEPTION WHEN undefined_file OR internal_error THEN
          RETURN 0;  -- it has just ended
      END $$")

bytes_in_use <- function() {
  as.numeric(psql("SELECT coalesce(sum(proportional_bytes(pid)), 0) FROM pg_stat_activity
                   WHERE backend_type IN ('client backend', 'parallel worker') AND pid <> pg_backend_pid()"))
}

# Runs a statement once, for its seconds, its peak megabytes and its rows.
# The pauses keep the watching of a long job to a twentieth of a core.
run_watched <- function(statement, before = NULL) {
  file <- tempfile(fileext = ".csv")
  on.exit(unlink(file))
  job <- parallel::mcparallel(time_sql(statement, times = 1, c(before, "\\pset format csv", "\\pset tuples_only off"),
                                       file))
  peak <- 0
  started <- proc.time()[["elapsed"]]
  repeat {
    watching <- system.time(peak <- max(peak, bytes_in_use()), gcFirst = FALSE)[["elapsed"]]
    pause <- min(20 * watching, 0.1 + (proc.time()[["elapsed"]] - started) / 10)
    seconds <- parallel::mccollect(job, wait = FALSE, timeout = pause)[[1]]
    if (!is.null(seconds)) break
  }
  if (inherits(seconds, "try-error")) stop(seconds)
  if (peak == 0 && full_size()) stop("no memory was measured")
  list(seconds = seconds, megabytes = peak / 1e6, rows = read.csv(file, na.strings = ""))
}

# Of several such runs. Noise only adds to a time.
least_seconds <- function(runs) min(vapply(runs, `[[`, 0, "seconds"))

report_memory <- function(what, run, at_most) {
  report_figure(what, run$megabytes, "MB", at_most = at_most, detail = sprintf("%.1f s", run$seconds))
}

count_text <- function(n) format(scaled(n), big.mark = ",")

report_step <- function(what, sizes, seconds, at_most = 13) {
  report_figure(sprintf("%s, %s to %s patients", what, count_text(sizes[1]), count_text(sizes[2])),
                seconds[2] / seconds[1], "times as long", at_most = at_most,
                detail = sprintf("%.2f s to %.2f s", seconds[1], seconds[2]))
}

# Times a statement on the schema `clinic` at each size, and returns the last run. `...` is for simulate_clinic.
report_steps <- function(what, sizes, statement, ...) {
  runs <- lapply(sizes, function(patients) {
    simulate_clinic("clinic", scaled(patients), ...)
    if (patients < 1e5) list(seconds = time_sql(statement)) else run_watched(statement)
  })
  seconds <- vapply(runs, function(run) run$seconds, numeric(1))
  for (i in seq_along(sizes)[-1]) report_step(what, sizes[i - 1:0], seconds[i - 1:0])
  invisible(runs[[length(runs)]])
}

# In the guideline clinic, beside the run of the same statement on a million.
report_ten_million <- function(what, statement, million) {
  force(million)
  simulate_clinic("clinic", scaled(1e7), kind = "guideline")
  run <- run_watched(statement, "SET dtr.max_memory = '20GB'")
  report_step(what, c(1e6, 1e7), c(million$seconds, run$seconds), 12)
  report_memory("memory there, all processes", run, 14000)
}

# Runs the functions of these names, or those that DTR_ROWS lists. Ten million patients must be asked for.
run_rows <- function(rows) {
  wanted <- scan(text = Sys.getenv("DTR_ROWS", toString(setdiff(rows, "ten_million"))), what = "", sep = ",",
                 strip.white = TRUE, quiet = TRUE)
  if (!all(wanted %in% rows)) stop("DTR_ROWS must be a list of some of these: ", toString(rows))
  for (row in rows) {
    if (row %in% wanted) get(row)() else report_skip(row, "not in DTR_ROWS")
  }
}
