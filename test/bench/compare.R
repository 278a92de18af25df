# dtr.compare beside R and beside version 1.0, from the paper's size up, and the memory of the largest jobs.
# dtr's time includes reading its tables; R's does not. DTR_ROWS picks among the rows at the end of this file.
source("test/bench/lib/jobs.R")
source("test/bench/lib/release.R")
source("test/bench/peer/pipeline.R")

paper_data <- "../shared/data/clinic"
plain <- compare_sql("clinic", stated_models)
by_default <- compare_sql("clinic")

# False if a simulated clinic has to stand in. The R script knows two stages and takes an outcome of 0 for a death.
# It models every visit that it is given, where dtr stops at the last horizon plus the outcome window.
load_paper_clinic <- function() {
  if (dir.exists(paper_data) && setting("DTR_SCALE", 1) == 1) {
    psql("DROP SCHEMA IF EXISTS clinic CASCADE", paste("\\cd", paper_data), "\\i load.sql", "VACUUM ANALYZE")
    return(TRUE)
  }
  report_skip(paste("the job on", paper_data), "absent, or DTR_SCALE is set: a simulated clinic stands in")
  simulate_clinic("clinic", scaled(1962))
  psql("UPDATE clinic.patients SET stage = CASE stage WHEN 'C' THEN 'severe' ELSE 'mild' END",
       "UPDATE clinic.visits SET cd4 = 1 WHERE cd4 = 0",
       "DELETE FROM clinic.visits WHERE cd4 IS NULL OR visit_time > 730 + 180", "VACUUM ANALYZE")
  FALSE
}

# Each side draws its own imputations. R also holds the variance components fixed, hence the tenth.
check_against_r <- function(ours, in_r) {
  both <- merge(in_r, ours, by = c("horizon", "threshold", "measure"), suffixes = c("_r", ""))
  check("both sides estimate the same things", nrow(both) == nrow(in_r), sprintf("%d estimates", nrow(both)))
  gap <- both[, abs(estimate - estimate_r)]
  allowed <- both[, 4 * sqrt(2 * between / imputations) + std_error / 10]
  error_ratio <- both[threshold > -Inf, .(ratio = median(std_error / std_error_r)), by = .(horizon, measure)]$ratio
  gaps <- sprintf("largest gap: %.2f standard errors", max(gap / both$std_error))
  ratios <- sprintf("median ratios by measure: %.2f to %.2f", min(error_ratio), max(error_ratio))
  if (full_size()) {
    check("estimates agree within Monte Carlo error", all(gap <= allowed), gaps)
    check("standard errors agree within a fifth", all(abs(error_ratio - 1) <= 0.2), ratios)
  } else {
    cat(sprintf("shrunk %s; %s\n", gaps, ratios))
  }
}

paper <- function() {
  is_paper_clinic <- load_paper_clinic()
  patients <- as.data.table(query("SELECT * FROM clinic.patients ORDER BY patient_id"))
  visits <- as.data.table(query("SELECT patient_id, visit_time, cd4 FROM clinic.visits ORDER BY 1, 2"))
  cat(sprintf("%d patients, %d visits\n", nrow(patients), nrow(visits)))
  r_seconds <- system.time(in_r <- run_pipeline(patients, visits, bootstraps, imputations))[["elapsed"]]
  ours <- query(plain)
  check_against_r(ours, in_r)

  seconds <- time_sql(plain, 7)
  report_speed("the paper's job", seconds, r_seconds, if (is_paper_clinic) 1000 else 200)
  before <- under_release("the paper's job under 1.0", list(seconds = time_sql(plain, 7), rows = query(plain)))
  if (!is.null(before)) {
    cat(sprintf("       version 1.0: %.3f s, %.0f times as fast as R\n", before$seconds, r_seconds / before$seconds))
    check_against_release(ours, before$rows)
  }

  saving <- time_sql(compare_sql("clinic", "save_to => 'results'"), 5)
  report_figure("default formulas and save_to", saving / seconds, "times the job", at_most = 3,
                detail = sprintf("dtr %.3f s", saving))

  calibrating <- time_sql(compare_sql("clinic", stated_models, "calibrate => true"), 5)
  report_figure("calibrate => true", calibrating / seconds, "times the job", at_most = 6,
                detail = sprintf("dtr %.3f s", calibrating))

  refitting <- compare_sql("clinic", stated_models, "inference => 'bootstrap'", n_imputations = 2)
  report_speed("inference => 'bootstrap', against R's plain job", time_sql(refitting), r_seconds, 20)

  likelihood <- compare_sql("clinic", stated_models, "joint_fit => 'likelihood'")
  report_speed("joint_fit => 'likelihood', against R's plain job", time_sql(likelihood), r_seconds, 10)
}

# Runs under 1.0 the job that gave `now`, and returns that run.
report_against_release <- function(what, statement, now, at_most) {
  before <- under_release(what, run_watched(statement))
  if (!is.null(before)) {
    report_figure(what, 100 * now$seconds / before$seconds, "% of 1.0's time", at_most = at_most,
                  detail = sprintf("%.1f s and %.0f MB; 1.0 %.1f s and %.0f MB", now$seconds, now$megabytes,
                                   before$seconds, before$megabytes))
  }
  invisible(before)
}

million <- function() {
  now <- report_steps("whole days", c(1e4, 1e5, 1e6), plain)
  before <- report_against_release(sprintf("the same job, %s patients", count_text(1e6)), plain, now, 50)
  if (!is.null(before)) check_against_release(now$rows, before$rows)
}

kept <- new.env()

guideline <- function() {
  simulate_clinic("clinic", scaled(1e6), kind = "guideline")
  kept$guideline <- run_watched(by_default)
  what <- sprintf("guideline clinic, default formulas, %s patients", count_text(1e6))
  report_against_release(what, by_default, kept$guideline, 100)
  report_memory("memory there, all processes", kept$guideline, 1200)
}

# In the guideline clinic, with default formulas. Straight after the row above, its clinic and its run are used.
ten_million <- function() {
  if (is.null(kept$guideline)) {
    simulate_clinic("clinic", scaled(1e6), kind = "guideline")
    kept$guideline <- run_watched(by_default)
  }
  report_ten_million("dtr.compare", by_default, kept$guideline)
}

# Times are in days to two decimals, and about a third of the rows end in an event.
cox <- function() {
  psql(sprintf("SELECT setseed(0.5);
                CREATE UNLOGGED TABLE spans AS
                SELECT start, start + (floor(least(to_event, to_end) * 100) + 1) / 100 AS stop,
                       to_event < to_end AS event, a, b, c, d
                FROM (SELECT *, -600 * ln(1 - random()) / exp(0.5 * a - 0.3 * b + 0.2 * d) AS to_event
                      FROM (SELECT floor(random() * 1e5) / 100 AS start, 500 * random() AS to_end, random() AS a,
                                   random() AS b, random() AS c, floor(random() * 2) AS d
                            FROM generate_series(1, %d)) covariates OFFSET 0) times", scaled(2e7)),
       "VACUUM ANALYZE spans")
  on.exit(psql("DROP TABLE spans"))
  what <- sprintf("dtr.cox, %s rows of 4 columns, default dtr.max_memory", count_text(2e7))
  run <- run_watched("SELECT unnest(coef) AS coef, unnest(std_error) AS std_error
                      FROM (SELECT (dtr.cox(start, stop, event, ARRAY[a, b, c, d])).* FROM spans) fit")
  report_memory(what, run, floor(2^32 / 1e6))
  check("its coefficients are within 4 standard errors of the truth",
        all(abs(run$rows$coef - c(0.5, -0.3, 0, 0.2)) < 4 * run$rows$std_error))
}

# Nearly all event times then differ.
timestamps <- function() {
  report_steps("timestamps", c(1e4, 1e5, 1e6), plain, timestamps = TRUE)
  report_memory("timestamps, default formulas and save_to", run_watched(compare_sql("clinic", "save_to => 'results'")),
                3000)
}

likelihood <- function() {
  report_steps("joint_fit => 'likelihood'", c(1e4, 1e5),
               compare_sql("clinic", stated_models, "joint_fit => 'likelihood'"))
}

calibrate <- function() {
  report_steps("calibrate => true", c(1e3, 1e4, 1e5), compare_sql("clinic", stated_models, "calibrate => true"))
}

cat(sprintf("%d resamples, %d imputations, %d cores, workers: %s\n", bootstraps, imputations, detectCores(),
            psql("SHOW max_parallel_workers_per_gather")))
run_rows(c("paper", "million", "guideline", "ten_million", "cox", "timestamps", "likelihood", "calibrate"))
finish()
