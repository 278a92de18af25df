# Undoes each departure from the paper alone, by pairing one call of dtr.weights with one of dtr.impute.

weights_sql <- function(arguments = "method => 'dtr'") {
  sprintf("dtr.weights(%s, %s, 365, %s)", cohort_sql(hiv), hiv$thresholds, arguments)
}

without_since <- sub(" + since(cd4)", "", smooth_model, fixed = TRUE)
paper_weights <- function(grace) {
  weights_sql(sprintf("'hu_hogan', grace => %d, unmeasured_at_entry => 'wait', truncation => '{0,1}',
                       weight_model => '%s'", grace, smooth_model))
}

imputations <- c(usual = "method => 'dtr'", paper = "method => 'hu_hogan'",
                 line = "marker_model => 'time + time_treated + age + sex + stage'")

departure <- function(weights = "usual_weights", outcomes = "usual", grace = 30, unmeasured = "wait") {
  list(weights = weights, outcomes = outcomes, grace = grace, unmeasured = unmeasured)
}

departures <- list(
  "`dtr` as it is" = departure(),
  "the paper's numerator" = departure(sprintf(
    "(SELECT patient_id, regime, ours.weight / ours.numerator * paper.numerator AS weight
      FROM usual_weights AS ours JOIN %s AS paper USING (patient_id, regime))", paper_weights(30)
  )),
  "no `since()`" = departure(weights_sql(sprintf("weight_model => '%s'", without_since))),
  "no grace period" = departure(weights_sql("grace => 0"), grace = 0),
  "no grace period, and the paper's density" = departure(
    sprintf("(SELECT patient_id, regime, weight / numerator AS weight FROM %s)", paper_weights(0)), grace = 0
  ),
  "the unmeasured are treated" = departure(weights_sql("unmeasured_at_entry => 'treat'"), unmeasured = "treat"),
  "weights clamped at 5% and 95%" = departure(weights_sql("truncation => '{0.05,0.95}'")),
  "a measurement proves survival" = departure(outcomes = "paper"),
  "all of these: `hu_hogan`" = departure(weights_sql("'hu_hogan'"), "paper", 0, "treat"),
  "`dtr`, with a straight-line `marker_model`" = departure(outcomes = "line")
)

departure_analyses <- function(seed) {
  c(sprintf("CREATE TEMPORARY TABLE %s AS SELECT patient_id, dead, coalesce(outcome, 0) AS outcome
             FROM dtr.impute(%s, '{365,730}', imputations => 2, %s) WHERE horizon = 365",
            names(imputations), cohort_sql(hiv), imputations),
    paste("CREATE TEMPORARY TABLE usual_weights AS SELECT * FROM", weights_sql()),
    sprintf("INSERT INTO found (seed, analysis, horizon, regime, measure, estimate, effective_n)
             SELECT %d, $$%s$$, 365, regime, measure, estimate, effective_n
             FROM (SELECT regime, sum(weight * dead::int) / sum(weight) AS mortality,
                          dtr.weighted_quantile(outcome, weight, 0.5) AS median,
                          sum(weight) ^ 2 / sum(weight ^ 2) / 2 AS effective_n
                   FROM %s AS w JOIN %s USING (patient_id) GROUP BY regime) AS rules,
                  LATERAL (VALUES ('mortality', mortality), ('median', median)) AS measures(measure, estimate)",
            seed, names(departures), sapply(departures, `[[`, "weights"), sapply(departures, `[[`, "outcomes")),
    paste("DROP TABLE usual_weights,", paste(names(imputations), collapse = ", ")))
}

report_departures <- function(n, n_cohorts, n_truth) {
  found <- run_cohorts("departures", hiv, n, 10000 + seq_len(n_cohorts), departure_analyses)
  truths <- rbindlist(lapply(departures, function(d) truth_of(hiv, n_truth, d$grace, d$unmeasured)), idcol = "analysis")
  bias <- found[truths, on = c("analysis", cell), nomatch = NULL][, .(
    bias = mean(estimate - truth), error = sd(estimate) / sqrt(.N), effective = mean(effective_n) / n
  ), by = .(analysis, regime, measure)]
  bias[, `:=`(analysis = factor(analysis, names(departures)), regime = factor(regime, unique(regime)))]

  for (shown in c("mortality", "median")) {
    scale <- if (shown == "mortality") 1000 else 1
    rows <- bias[measure == shown][, text := sprintf("%+.1f (%.1f)", scale * bias, scale * error)]
    table <- dcast(rows, analysis ~ regime, value.var = "text")
    if (shown == "mortality") {
      table[, "effective size, < 350" := rows[regime == "< 350"][order(analysis), sprintf("%.0f%%", 100 * effective)]]
    }
    publish(paste("departures", shown), setnames(table, "analysis", "with"))
  }
}
