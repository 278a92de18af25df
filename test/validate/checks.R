# How often the checks fail on sound cohorts, and whether they catch the rule "never", whose weights are not sound.
source("test/lib/common.R")

cohorts <- scaled(100)
clinics <- list(
  hiv = "'cd4', '{age,sex,stage,waz}'), '{200,350,500}'",
  diabetes = "'hba1c', '{age,sex,stage,egfr}'), '{7,7.5,8.5}', direction => 'above'"
)

for (clinic in names(clinics)) {
  psql(sprintf("DROP SCHEMA IF EXISTS sound CASCADE; SELECT dtr.simulate_tables('sound', 2000, %d, '%s');
                SELECT count(*) FROM dtr.compare(dtr.cohort('sound.patients', 'sound.visits', %s,
                  horizons => '{365,730}', bootstraps => 0, imputations => 2,
                  lost_hazard => '{1}', lost_shift => '{0}', save_to => 'checks_%s')",
               seq_len(cohorts), clinic, clinics[[clinic]], clinic))
  shares <- query(sprintf("SELECT avg(others::int) AS others, avg(one_year::int) AS one_year,
                                  avg(two_years::int) AS two_years
    FROM (SELECT bool_or(verdict = 'fail' AND regime IS DISTINCT FROM 'never') AS others,
                 bool_or(verdict = 'fail' AND regime = 'never' AND horizon = 365) AS one_year,
                 bool_or(verdict = 'fail' AND regime = 'never' AND horizon = 730) AS two_years
          FROM checks_%s.saved_checks GROUP BY run_id) runs", clinic))
  check(sprintf("%s: some check fails, apart from never", clinic), shares$others <= 0.1,
        sprintf("in %.0f%% of %d cohorts (allowed: 10%%)", 100 * shares$others, cohorts))
  check(sprintf("%s: never fails at two years", clinic), shares$two_years >= 0.95,
        sprintf("in %.0f%% (wanted: 95%%); at one year, in %.0f%%", 100 * shares$two_years, 100 * shares$one_year))
}
finish()
