# Peak memory on 1,000,000 patients: the proportional set sizes of the session and its workers, added up five times
# a second. A page that they share counts once; the server's buffers that they touch count too. Linux only.
source("test/bench/lib/jobs.R")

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

report_peak <- function(what, statement) {
  job <- parallel::mcparallel(time_sql(statement, times = 1))
  peak <- 0
  repeat {
    peak <- max(peak, bytes_in_use())
    seconds <- parallel::mccollect(job, wait = FALSE, timeout = 0.2)[[1]]
    if (!is.null(seconds)) break
  }
  if (inherits(seconds, "try-error") || peak == 0) stop("nothing was measured: ", seconds)
  report_figure(what, peak / 1e6, "MB", at_most = 3000, detail = sprintf("%.1f s", seconds))
}

patients <- scaled(1e6)
cat(sprintf("%s patients\n", format(patients, big.mark = ",")))
simulate_clinic("clinic", patients)
report_peak("the job", compare_sql("clinic", stated_models))
simulate_clinic("clinic", patients, timestamps = TRUE)
report_peak("timestamps, default formulas and save_to", compare_sql("clinic", "save_to => 'results'"))
finish()
