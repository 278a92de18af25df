-- The risk curve on rows few enough to work out by hand, and stored curves that were edited.
SELECT no_plan();

-- At 1: 8 at risk, 2 events. At 2: 8 at risk, as 2 have entered; 1 event, 3 competing, 1 censored. At 4: 3 at
-- risk, as the row that starts then is not; 1 event.
CREATE TABLE spans (start float8, stop float8, event boolean, competing boolean, weight float8);
INSERT INTO spans VALUES (0, 1, true, false, 2), (0, 2, true, true, 1), (0, 2, false, true, 3), (0, 2, false, false, 1),
    (0, 4, true, false, 1), (1, 5, false, false, 2), (4, 6, false, false, 9), (0, 9, true, false, 0),
    (0, 3, NULL, true, 1);
CREATE TABLE stored AS SELECT dtr.aalen_johansen(start, stop, event, competing, weight) AS curve FROM spans;

SELECT results_eq('SELECT time, at_risk, events, competing, risk, event_free FROM stored, dtr.risk_steps(curve)',
                  'VALUES (1::float8, 8::float8, 2::float8, 0::float8, 0.25::float8, 0.75::float8),
                          (2, 8, 1, 3, 0.34375, 0.375), (4, 3, 1, 0, 0.46875, 0.25)',
                  'weights, late entry, ties, and a row with both kinds of event');
SELECT is(dtr.risk_at(curve, t), risk, 'risk at ' || t)
FROM stored, (VALUES ('-Infinity'::float8, 0::float8), (0.999, 0), (1, 0.25), (3, 0.34375), (6, 0.46875), (6.001, NULL))
    AS expected (t, risk);
SELECT is(dtr.risk_at(dtr.aalen_johansen(start, stop, event, competing, weight), 'Infinity'), 0.5::float8,
          'the risk is known for good once all have had an event') FROM spans WHERE stop <= 2 AND (event OR competing);
SELECT is(dtr.risk_at(dtr.aalen_johansen(start, stop, false, false), t), risk, 'no events, at ' || t)
FROM spans, (VALUES (9, 0::float8), (10, NULL)) AS expected (t, risk) GROUP BY t, risk;
SELECT is(dtr.aalen_johansen(start, stop, event, competing, 0), NULL, 'no weight gives NULL') FROM spans;
SELECT is(dtr.aalen_johansen(start, stop, event::integer, competing::integer),
          dtr.aalen_johansen(start, stop, event, competing, 1), 'events may be 0 and 1') FROM spans;

SELECT results_eq('SELECT * FROM dtr.risk_steps((
                       SELECT dtr.aalen_johansen(day - 1, day, event AND day = stop, competing AND day = stop, weight)
                       FROM spans, generate_series(start::integer + 1, stop::integer) day WHERE event IS NOT NULL))',
                  'SELECT steps.* FROM stored, dtr.risk_steps(curve) steps', 'cutting rows into days changes nothing');
SELECT is((dtr.aalen_johansen(start, stop, true, false, weight)).at_risk, '{3,1e30,1}',
          'a huge weight leaves no trace before or after it')
FROM (VALUES (0, 1, 2), (1, 2, 1e30), (0, 3, 1)) v (start, stop, weight);

SELECT throws_like('SELECT dtr.aalen_johansen(2, 2, true, false)', 'stop of dtr.aalen_johansen is 2, but must be later%');
SELECT throws_like('SELECT dtr.aalen_johansen(0, 2, 0, 2)', 'competing of dtr.aalen_johansen is 2, but must be 0 or 1');
SELECT throws_like('SELECT dtr.aalen_johansen(1, 1 + 1e-12, true, false)', '%too close to tell apart');
SELECT throws_ok($$SELECT dtr.risk_at(curve, 'NaN') FROM stored$$, '22023');

CREATE FUNCTION read_edited(edit text, reader text) RETURNS text RETURN format(
    'WITH edited AS (UPDATE stored SET curve.%s RETURNING curve) SELECT dtr.%s FROM edited', edit, reader);
SELECT throws_like(read_edited(edit, reader), 'the curve is not valid: ' || message || '%', reader || ' refuses ' || edit)
FROM unnest('{"risk_at(curve, 1)",risk_steps(curve)}'::text[]) reader,
     (VALUES ('format_version = 2', 'format_version is 2'), ('competing = NULL', 'its arrays'),
             ('competing = ''{0}''', 'its arrays'), ('time[2] = 1', 'time[2]'), ('competing[2] = 8', 'events[2]'),
             ('competing[1] = -1', 'events[1]'), ('at_risk[3] = NULL', 'events[3]'), ('competing[2] = 2', 'risk[3]'),
             ('risk[1] = 0.26', 'risk[1]'), ('last_time = 3', 'last_time'), ('last_time = NULL', 'last_time'))
    AS fault (edit, message);

SELECT * FROM finish();
