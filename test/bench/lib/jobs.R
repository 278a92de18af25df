# The benchmark's job: 33 rules, 2 horizons, 200 resamples and 20 imputations, on a simulated clinic.
source("test/lib/common.R")

bootstraps <- setting("DTR_BOOTSTRAPS", 200)
imputations <- setting("DTR_IMPUTATIONS", 20)
if (bootstraps != 200 || imputations != 20) full_size <- function() FALSE

stated_models <- "marker_scale => 'sqrt', weight_model => 'sqrt(cd4) + age + stage + since(cd4)',
  marker_model => 'age + sex + stage + time + time_treated', random_effects => 'time + time_treated',
  death_model => 'cd4 + stage + treated'"

simulate_clinic <- function(schema, patients, timestamps = FALSE) {
  psql(sprintf("DROP SCHEMA IF EXISTS %s CASCADE", schema),
       sprintf("SELECT dtr.simulate_tables('%s', %d, timestamps => %s)", schema, patients, timestamps),
       sprintf("VACUUM ANALYZE %1$s.patients, %1$s.visits", schema), "CHECKPOINT")
}

# The arguments in `...` are SQL.
compare_sql <- function(schema, ..., n_imputations = imputations) {
  sprintf("SELECT * FROM dtr.compare(
             dtr.cohort('%1$s.patients', '%1$s.visits', marker => 'cd4', covariates => '{age,sex,stage}'),
             thresholds => dtr.grid(200, 500, 10), horizons => '{365,730}', bootstraps => %2$d, %3$s)",
          schema, bootstraps, paste(c(sprintf("imputations => %d", n_imputations), ...), collapse = ", "))
}
