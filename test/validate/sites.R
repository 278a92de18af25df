# dtr.pool against the whole cohort, and against the truth of unlike sites.
# Weighting by precision would pass here too, so test/tap/pool.sql checks the weights by hand.
source("test/lib/common.R")
suppressMessages(library(data.table))
source("test/validate/truth/clinics.R")

most_distance <- 0.5
most_error_change <- 0.15
most_distance_from_truth <- 3.5
least_coverage <- 0.93

key <- c("subgroup", "horizon", "outcome", "regime", "measure")
serial <- c("SET max_parallel_workers_per_gather = 0", "SET work_mem = '64MB'")
rows_of <- function(name, statements) {
  rows <- kept(name, c(serial, statements), query)
  for (column in c("subgroup", "outcome")) set(rows, j = column, value = fcoalesce(as.character(rows[[column]]), ""))
  rows
}

# Temporary tables of one site, with the patients for whom `chosen` holds.
site_sql <- function(n, seed, simulation, chosen = "true") {
  c("DROP TABLE IF EXISTS patients, visits",
    sprintf("DO $$BEGIN PERFORM dtr.simulate_tables('pg_temp', %d, %d, %s); END$$", n, seed, simulation),
    sprintf("DELETE FROM patients WHERE NOT (%s)", chosen),
    "DELETE FROM visits v WHERE NOT EXISTS (SELECT FROM patients p WHERE p.patient_id = v.patient_id)")
}

analysis_sql <- function(analysis, seed, arguments, suffix = "", events = "NULL") {
  sprintf("dtr.%s_site(dtr.cohort('patients%s', 'visits%2$s', 'cd4', '{age,sex,stage,waz}', events => %s), %s,
           seed => %d)", analysis, suffix, events, arguments, seed)
}

pool_sql <- function(site, call, first) {
  sprintf("%s SELECT '%s' AS site, * FROM %s", if (first) "CREATE TEMP TABLE results AS" else "INSERT INTO results",
          site, call)
}

# Eight shards against their whole.

shards_against_whole <- function(analysis) {
  arguments <- sprintf("'{200,350,500}', '{365,730}', bootstraps => %d", c(whole = 400, shard = 100))
  cohort <- site_sql(scaled(200000), 1501, "clinic => 'hiv'")
  whole <- rows_of(paste("whole", analysis), c(cohort, sprintf(
    "SELECT %s * FROM %s", if (analysis == "compare") "NULL AS subgroup, NULL AS outcome," else "",
    analysis_sql(analysis, 1, arguments[1])
  )))
  shards <- unlist(lapply(0:7, function(shard) {
    c(sprintf("CREATE TEMP VIEW %1$s%2$d AS SELECT * FROM %1$s WHERE patient_id %% 8 = %2$d",
              c("patients", "visits"), shard),
      pool_sql(shard, analysis_sql(analysis, 2 + shard, arguments[2], shard), shard == 0))
  }))
  pooled <- rows_of(paste("shards", analysis), c(cohort, shards, "SELECT * FROM dtr.pool('results')"))
  check(paste(analysis, "pools to the rows of the whole"), nrow(pooled) == nrow(whole))
  both <- pooled[whole, on = key][i.std_error > 0]
  rbind(both[, .(outcome, measure, of = "estimate", regime, horizon, flagged = flagged_sites > 0,
                 distance = (estimate - i.estimate) / i.std_error, error = std_error / i.std_error)],
        both[i.difference_upper > i.difference_lower, {
          width <- i.difference_upper - i.difference_lower
          .(outcome, measure, of = "difference", regime, horizon, flagged = flagged_sites > 0,
            distance = (difference - i.difference) / (width / 2 / qnorm(0.975)),
            error = (difference_upper - difference_lower) / width)
        }])
}

span <- function(x) paste(sprintf("%.2f", range(x)), collapse = " to ")
cells <- rbindlist(lapply(c("compare", "risks"), shards_against_whole))
cells[, `:=`(name = trimws(paste(outcome, measure)),
             met = (abs(distance) <= most_distance & abs(error - 1) <= most_error_change) %in% TRUE)]
for (rows in split(cells[flagged == FALSE], by = "name")) {
  check(paste("shards:", rows$name[1]), all(rows$met), sprintf("%d of %d", sum(rows$met), nrow(rows)))
}
print(cells[met == FALSE, .(name, of, regime, horizon, flagged, distance, error)], digits = 2)
publish("shards", cells[order(flagged), .(
  values = .N, "within both bounds" = sum(met), "greatest distance" = sprintf("%.2f", max(abs(distance), na.rm = TRUE)),
  "ratio of errors" = span(na.omit(error))
), by = .(measure = ifelse(flagged, "any, if flagged", name))])

# Unlike sites against their joint truth. In dtr.risks, the second site keeps one man in four.

sites <- data.table(
  share = c(0.5, 0.35, 0.15), events = c("NULL", "'{illness}'", "NULL"),
  simulation = c("clinic => 'hiv', link => 0.5", "clinic => 'illness', dropout => 0",
                 "clinic => 'guideline', link => 2"),
  chosen = c("true", "sex = 'F' OR patient_id % 4 = 0", "true")
)
rules <- c("< 350" = "threshold => 350", immediate = "threshold => 'Infinity'", "usual care" = "rule => NULL")
n_truth <- max(200000, scaled(2000000))

network_sql <- function(analysis, n, seed, arguments) {
  c("DROP TABLE IF EXISTS results", unlist(lapply(seq_len(nrow(sites)), function(s) {
    c(site_sql(round(n * sites$share[s]), seed + s, sites$simulation[s],
               if (analysis == "risks") sites$chosen[s] else "true"),
      pool_sql(s, analysis_sql(analysis, seed + s, arguments, events = sites$events[s]), s == 1))
  })))
}

# The sites' patients are put together and counted, with no weights.
true_joint_risks <- function() {
  everyone <- CJ(regime = names(rules), s = seq_len(nrow(sites)))[, sprintf(
    "SELECT '%s' AS regime, sex, death FROM dtr.simulate_records(%d, 0, %s, dropout => 0, entry_only => true, %s)
     WHERE %s", regime, round(n_truth * sites$share[s]), sub(", dropout => 0", "", sites$simulation[s]),
    rules[regime], sites$chosen[s]
  )]
  kept("joint truth", sprintf(
    "SELECT coalesce(sex, '.') AS subgroup, horizon, regime, avg((death <= horizon IS TRUE)::int) AS risk,
            avg(least(death, horizon)) AS restricted_mean
     FROM (%s) AS everyone, unnest('{30,365,730}'::int[]) AS horizon GROUP BY horizon, regime, ROLLUP (sex)",
    paste(everyone, collapse = " UNION ALL ")
  ), query, Sys.glob("src/simulate/*"))[, subgroup := sub(".", "", subgroup, fixed = TRUE)]
}
risks <- melt(true_joint_risks(), c("subgroup", "horizon", "regime"), variable.name = "measure", value.name = "truth")
risks[, usual := truth[regime == "usual care"], by = .(subgroup, horizon, measure)]

outcomes <- rbindlist(lapply(seq_len(nrow(sites)), function(s) {
  clinic <- list(thresholds = "'{350}'", simulation = sites$simulation[s])
  dcast(truth_of(clinic, round(n_truth * sites$share[s])), horizon + regime ~ measure, value.var = "truth")[
    , share := sites$share[s]
  ]
}))[, .(subgroup = "", measure = c("mortality", "survivor_mean"),
        truth = c(weighted.mean(mortality, share), weighted.mean(survivor_mean, share * (1 - mortality)))),
    by = .(horizon, regime)]

large <- rbindlist(fill = TRUE, lapply(c("compare", "risks"), function(analysis) {
  arguments <- paste("'{350}', '{365,730}', bootstraps => 100",
                     if (analysis == "risks") ", outcomes => '{death}', subgroups => 'sex'")
  rows_of(paste("unlike", analysis), c(
    network_sql(analysis, scaled(60000), 1510, arguments),
    sprintf("SELECT p.*, (SELECT sum(estimate / std_error ^ 2) / sum(std_error ^ -2) FROM results r
                          WHERE (r.horizon, r.regime, r.measure) = (p.horizon, p.regime, p.measure) AND std_error > 0
                          %s) AS by_precision FROM dtr.pool('results') p",
            if (analysis == "risks") "AND r.subgroup IS NOT DISTINCT FROM p.subgroup" else "")
  ))
}))[regime != "never"][rbind(risks, outcomes, fill = TRUE), on = setdiff(key, "outcome"), nomatch = NULL]
large[, distance := abs(estimate - truth) / std_error]
check("unlike sites give their joint truth", nrow(large) > 0 && all(large$distance <= most_distance_from_truth))
publish("unlike sites", large[, .(
  values = .N, flagged = sum(flagged_sites > 0), "median I²" = sprintf("%.2f", median(heterogeneity)),
  "greatest distance" = sprintf("%.1f", max(distance)),
  "if weighted by precision" = sprintf("%.1f", max(abs(by_precision - truth) / std_error))
), by = measure])

# The same sites, small. By day 30 some have no death.

small <- rows_of("small sites", c(
  "CREATE TEMP TABLE found (subgroup text, horizon float8, outcome text, regime text, estimate float8,
     ci_lower float8, ci_upper float8, difference_lower float8, difference_upper float8, ratio_lower float8,
     ratio_upper float8, empty boolean)",
  unlist(lapply(2000 + 10 * seq_len(setting("DTR_COHORTS", scaled(200))), function(seed) {
    c(network_sql("risks", 3000, seed, "'{350}', '{30,730}', outcomes => '{death}', bootstraps => 100"),
      "INSERT INTO found SELECT subgroup, horizon, outcome, regime, estimate, ci_lower, ci_upper, difference_lower,
         difference_upper, ratio_lower, ratio_upper, note ~ 'has this outcome' IS TRUE FROM dtr.pool('results')
       WHERE measure = 'risk' AND regime <> 'never'")
  })), "TABLE found"
))[risks[measure == "risk"], on = c("subgroup", "horizon", "regime"), nomatch = NULL]
coverage <- small[, {
  contrast <- regime != "usual care"
  .(empty = mean(empty == "t"), risk = mean(covers(ci_lower, ci_upper, truth)),
    difference = mean(covers(difference_lower, difference_upper, truth - usual)[contrast]),
    ratio = mean(covers(ratio_lower, ratio_upper, truth / usual)[contrast & !is.na(ratio_lower)]),
    limited = mean(!is.na(ratio_lower[contrast])))
}, by = horizon]
check("small sites' limits cover it", coverage[, min(risk, difference, ratio)] >= least_coverage)
publish("small sites", coverage[, .(
  day = horizon, "a site has no death %" = percent(empty, 0), "risk %" = percent(risk),
  "difference %" = percent(difference), "ratio %" = percent(ratio), "ratios with limits %" = percent(limited, 0)
)])
finish()
