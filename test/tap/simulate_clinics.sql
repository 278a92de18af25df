-- The clinics that follow guidelines, against the model in src/simulate/README.md.
-- Random figures are allowed four standard errors.
SELECT no_plan();

SELECT set_eq(
    $$SELECT concat_ws(' ', clinic, rule, sum(treatment), sum(death), sum(last_contact), sum(visit_time),
                       round(100 * sum(marker)), round(100 * sum(covariate)))
      FROM (VALUES ('hiv', NULL), ('hiv', 350), ('diabetes', NULL), ('diabetes', 7.5)) AS calls(clinic, rule),
           dtr.simulate(500, 4, clinic, threshold => rule)
      GROUP BY clinic, rule$$,
    ARRAY['hiv 350 620704 65518 3460292 1519286 119217100 -266000',
          'hiv 539627 103334 3496368 1525675 129083700 -256610',
          'diabetes 527631 103264 3497068 1525913 1846634 22564790',
          'diabetes 7.5 601891 65514 3466386 1521923 1865890 22416030'],
    'the clinics of release 1.0 have the patients that it gave them');

CREATE TABLE records AS
SELECT clinic, r.*, lead(visit_time) OVER w AS next_visit, count(marker) OVER w AS results,
       count(covariate) OVER w AS weighings
FROM unnest('{guideline,moving_limit,illness,sick_visits,falling_marker,sites,periodic,no_effect}'::text[])
         WITH ORDINALITY AS clinics(clinic, seed),
     dtr.simulate_records(5000, seed, clinic) AS r
WINDOW w AS (PARTITION BY seed, patient_id ORDER BY visit_time);

SELECT is_empty($$SELECT * FROM records
                  WHERE greatest(visit_time, treatment, illness) > last_contact OR death <> last_contact
                     OR next_visit <= visit_time OR illness <> round(illness)
                     OR (illness IS NOT NULL AND clinic <> 'illness') OR (site IS NULL) = (clinic = 'sites')$$,
                'records agree with each other');

-- What was known at each visit before treatment, and the stated hazard of starting.
CREATE TABLE known AS
WITH latest AS (
    SELECT *, max(marker) OVER result AS cd4, min(visit_time) OVER result AS measured,
           coalesce(max(covariate) OVER (PARTITION BY clinic, patient_id, weighings) + 1, 0) AS score
    FROM records WHERE visit_time <= treatment IS NOT FALSE
    WINDOW result AS (PARTITION BY clinic, patient_id, results))
SELECT *, visit_time >= illness IS TRUE AS ill,
       cd4 < 0.8 * max(cd4) OVER (PARTITION BY clinic, patient_id ORDER BY results
                                  RANGE BETWEEN 1 PRECEDING AND 1 PRECEDING) IS TRUE AS fell,
       least(next_visit, treatment + 1, last_contact + 1) AS until,
       CASE stage WHEN 'A' THEN -0.15 WHEN 'B' THEN 0.05 WHEN 'C' THEN 0.35 ELSE 0 END
       - 0.08 * (age - 14.5) * sqrt(12) / 9 - 0.2 * score - 0.1 * (sqrt(cd4) - 18.7) / 5.5 AS need
FROM latest WHERE cd4 IS NOT NULL;

CREATE TABLE stretches AS
SELECT clinic, band, within, ill, fell, site, last - first AS days, treatment >= first AND treatment < last AS started,
       1 - exp(-CASE WHEN within THEN inside ELSE outside END
               * exp(need + coalesce(pace, 0) + 0.9 * (fell AND clinic = 'falling_marker')::int)) AS chance
FROM known
     LEFT JOIN (VALUES ('central', 350, 0), ('east', 350, -0.7), ('north', 500, -0.2), ('south', 250, 0.2),
                       ('west', 350, 0.6)) AS sites(site, site_limit, pace) USING (site)
     CROSS JOIN (VALUES (0, 1, 0.03, 0.2), (1, 31, 0.004, 0.022), (31, 2000, 0.0006, 0.0012))
         AS bands(band, band_end, outside, inside)
     JOIN (VALUES (true, date '2010-01-01', date '2011-07-01', 200), (true, '2011-07-01', '2013-07-01', 350),
                  (true, '2013-07-01', '2030-01-01', 500), (false, '2010-01-01', '2030-01-01', 350))
         AS eras(moving, begins, ends, era_limit) ON moving = (clinic = 'moving_limit'),
     LATERAL (SELECT greatest(visit_time, measured + band, begins - entered::date),
                     least(until, measured + band_end, ends - entered::date),
                     cd4 < coalesce(site_limit, era_limit) OR ill) AS s(first, last, within)
WHERE clinic <> 'periodic' AND first < last;

SELECT ok(max(abs(z)) < 4, clinic || ': starts have the stated hazard')
FROM (SELECT clinic, (count(*) FILTER (WHERE started) - sum(days * chance)) / sqrt(sum(days * chance * (1 - chance)))
      FROM stretches
      GROUP BY clinic, GROUPING SETS ((band, within), ill, fell, (site, within))) AS cells(clinic, z)
GROUP BY clinic;

SELECT is_empty($$SELECT * FROM records
                  WHERE clinic = 'periodic' AND (visit_time::int % 90 <> 0 OR treatment::int % 90 <> 0)$$,
                'periodic: all happens at visits 90 days apart');
SELECT ok(max(abs(z)) < 4, 'periodic: starts have the stated chance, in which stage counts for more at entry')
FROM (SELECT sum((treatment = visit_time IS TRUE)::int - chance) / sqrt(sum(chance * (1 - chance))) AS z
      FROM known,
           LATERAL (SELECT CASE WHEN cd4 < 350 THEN CASE measured WHEN visit_time THEN 0.8 ELSE 0.3 END
                                ELSE CASE measured WHEN visit_time THEN 0.15 ELSE 0.05 END END,
                           1.5 * exp(CASE stage WHEN 'B' THEN 0.4 WHEN 'C' THEN 0.9 ELSE 0 END)) AS h(rate, at_entry),
           LATERAL (SELECT 1 - exp(-rate * exp(need) * CASE visit_time WHEN 0 THEN at_entry ELSE 1 END)) AS c(chance)
      WHERE clinic = 'periodic'
      GROUP BY GROUPING SETS ((visit_time = 0, stage), (cd4 < 350, measured = visit_time))) AS cells;
SELECT set_eq($$SELECT DISTINCT treatment
                FROM dtr.simulate(300, 1, 'periodic', true, threshold => 'Infinity', grace => 90)
                WHERE treatment IS NOT NULL$$,
              ARRAY[0, 90]::float8[], 'periodic: a rule starts at a visit, even on the last day of grace');

-- Whole days take half a day off a gap of 14 days plus two exponentials.
SELECT ok(abs(avg(next_visit - visit_time) - 13.5 - 2 * scale) < 4 * scale * sqrt(2.0 / count(*)),
          format('sick_visits: the gap after a result has a scale of %s days (treated: %s)', scale, treated))
FROM (SELECT visit_time, lead(visit_time) OVER (PARTITION BY patient_id ORDER BY visit_time) AS next_visit,
             visit_time > treatment IS TRUE AS treated, marker
      FROM dtr.simulate(4000, 1, 'sick_visits', dropout => 0) WHERE death IS NULL) AS visits,
     LATERAL (SELECT CASE WHEN marker < 350 THEN 35 ELSE 100 END) AS s(scale)
WHERE marker IS NOT NULL AND visit_time < 150 AND next_visit IS NOT NULL
GROUP BY scale, treated;

SELECT is(count(*) FILTER (WHERE visit_time = illness AND marker IS NOT NULL),
          count(illness) FILTER (WHERE visit_time = 0), 'illness: it brings a visit with a result')
FROM records WHERE clinic = 'illness';
-- With no link to health, the ill differ from the well in little else: stage, and the reserve.
SELECT ok(abs(ln(max(rate) FILTER (WHERE ill) / max(rate) FILTER (WHERE NOT ill) / 3)) < 4 / sqrt(min(events)),
          'illness: it triples ' || what)
FROM (SELECT what, ill, count(*) FILTER (WHERE happened) AS events,
             count(*) FILTER (WHERE happened) / sum(days) AS rate
      FROM dtr.simulate_records(30000, 1, 'illness', true, link => 0, threshold => '-Infinity', entry_only => true),
           LATERAL (VALUES (false, least(illness, last_contact, 900)),
                           (true, least(last_contact, 900) - least(illness, last_contact, 900))) AS p(ill, days),
           LATERAL (VALUES ('death', death IS NOT NULL), ('drop-out', death IS NULL)) AS e(what, kind),
           LATERAL (SELECT kind AND last_contact < 900 AND ill = (illness IS NOT NULL)) AS h(happened)
      WHERE stage = 'A' GROUP BY what, ill) AS rates
GROUP BY what;
SELECT cmp_ok(max(ill) FILTER (WHERE rule > 0), '<', max(ill) FILTER (WHERE rule < 0) / 2,
              'illness: treatment prevents most of it')
FROM (SELECT rule, count(illness) AS ill
      FROM unnest('{-Infinity,Infinity}'::float8[]) AS rule,
           dtr.simulate_records(3000, 1, 'illness', threshold => rule, entry_only => true)
      GROUP BY rule) AS counts;

-- The survivors' standard deviation is about 210.
SELECT ok(max(truth) - min(truth) < 4 * CASE measure WHEN 'mortality' THEN 0.3 ELSE 210 END * sqrt(2.0 / 20000),
          'no_effect: every rule has the same ' || measure)
FROM dtr.simulate_truth('{350}', '{730}', 20000, clinic => 'no_effect') WHERE measure <> 'median' GROUP BY measure;

SELECT dtr.simulate_tables(clinic, 200, seed, clinic)
FROM (VALUES ('moving_limit', 2), ('illness', 3), ('sites', 6)) AS clinics(clinic, seed);
SELECT set_eq('SELECT patient_id, entry, treatment - entry AS treatment, visit_time - entry AS visit_time
               FROM moving_limit.patients JOIN moving_limit.visits USING (patient_id)',
              $$SELECT patient_id, entered::date, treatment::int, visit_time::int FROM records
                WHERE clinic = 'moving_limit' AND patient_id <= 200 AND num_nulls(marker, covariate) < 2$$,
              'where the calendar matters, the tables hold dates');
SELECT set_eq('SELECT patient_id, illness FROM illness.patients WHERE illness IS NOT NULL',
              'SELECT patient_id, min(visit_time)
               FROM illness.visits WHERE ill = 1 GROUP BY patient_id',
              'ill is 1 from the day of the illness');
SELECT set_eq('SELECT site FROM sites.patients', ARRAY['central', 'east', 'north', 'south', 'west'],
              'the table of patients names the site');
SELECT lives_ok($$SELECT count(*) FROM (SELECT DISTINCT clinic FROM records) AS clinics,
                         dtr.simulate(200, 1, clinic, true, 100, 100, 100, 100, 350, 99999)$$, 'extreme settings end');

SELECT * FROM finish();
