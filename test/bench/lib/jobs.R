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

# Times a statement on the schema `clinic` at each size. The arguments in `...` are for simulate_clinic.
report_steps <- function(what, sizes, statement, ...) {
  seconds <- vapply(sizes, function(patients) {
    simulate_clinic("clinic", scaled(patients), ...)
    time_sql(statement, times = if (patients < 1e5) 3 else 1)
  }, numeric(1))
  labels <- format(vapply(sizes, scaled, integer(1)), big.mark = ",", trim = TRUE)
  for (i in seq_along(sizes)[-1]) {
    report_figure(sprintf("%s, %s to %s patients", what, labels[i - 1], labels[i]), seconds[i] / seconds[i - 1],
                  "times as long", at_most = 13, detail = sprintf("%.2f s to %.2f s", seconds[i - 1], seconds[i]))
  }
}
