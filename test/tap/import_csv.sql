-- dtr.import_csv as the server runs it. The forms of files are in test/unit/csv_test.c.
SET client_min_messages = warning;
SELECT * FROM no_plan();

CREATE FUNCTION rows_of(contents bytea, encoding text DEFAULT NULL, delimiter text DEFAULT NULL) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    PERFORM dtr.import_csv('scratch', contents, delimiter, encoding);
    EXECUTE 'SELECT string_agg(row_to_json(scratch)::text, '' '') FROM scratch' INTO result;
    DROP TABLE scratch;
    RETURN result;
END $$;

SELECT is(dtr.import_csv('first', 'ID;CD4 count\01200A;12,5\012007;'), 2::bigint, 'it returns the number of rows');
SELECT results_eq('SELECT id, "CD4 count" FROM first', $$VALUES ('00A', '12.5'), ('007', NULL)$$, 'and stores text');
SELECT is(rows_of('a:b\0121:2', delimiter => ':'), '{"a":"1","b":"2"}', 'a delimiter can be named');
SELECT is(rows_of('a,b\011c\0121,x\0112', delimiter => 'tab'), '{"a,b":"1,x","c":"2"}', 'a tab too');

SELECT is(rows_of(convert_to(E'id,name\n1,' || name, encoding), stated), format('{"id":"1","name":"%s"}', name),
          format('%s is read as %s', encoding, coalesce(stated, 'detected')))
FROM (VALUES ('WIN1252', NULL, 'São Tomé 5€'), ('WIN1251', 'cp1251', 'Жёлтый'), ('WIN1250', 'Windows-1250', 'Łódź'),
             ('SJIS', 'cp932', '表ソ'), ('GBK', 'gbk', '男性'), ('UHC', 'cp949', '여성')) AS t (encoding, stated, name);
SELECT is(rows_of(convert_to(E'id,name\n1,' || repeat('表', 100000), 'SJIS'), 'SJIS'),
          format('{"id":"1","name":"%s"}', repeat('表', 100000)), 'characters may lie across the chunks of a conversion');
SELECT is(rows_of('\xfffe61000900e9000a0031000900ac20'), '{"a":"1","é":"€"}', 'UTF-16');
SELECT is(rows_of(convert_to(repeat('é', 40) || E',b\n1,2', 'UTF8')), format('{"%s":"1","b":"2"}', repeat('é', 31)),
          'a long name is cut between characters');
SELECT is(rows_of('"a"" int); DROP TABLE first; --",select,%s\0121,2,3'),
          '{"a\" int); DROP TABLE first; --":"1","select":"2","%s":"3"}', 'headers stay text');

SELECT is(dtr.import_csv('many', convert_to(E'i,j\n' || string_agg(i || ',' || -i, E'\n'), 'UTF8')), 60001::bigint,
          'rows span several batches')
FROM generate_series(1, 60001) AS i;
SELECT results_eq('SELECT i::integer, -j::integer FROM many', 'SELECT i, i FROM generate_series(1, 60001) AS i',
                  'and keep their order and their neighbours');
SELECT is(dtr.import_csv('wide', convert_to(string_agg('c' || i, ',') || E'\n' || string_agg('1', ','), 'UTF8')),
          1::bigint, 'a table may have 1,600 columns')
FROM generate_series(1, 1600) AS i;

CREATE SCHEMA "My study";
CREATE TEMP TABLE hidden ();
SELECT is(dtr.import_csv(name, 'a,b\0121,2'), 1::bigint, name || ' is created')
FROM unnest(ARRAY['Upper', '"My study"."a.b"', 'pg_temp.brief']) AS name;
SELECT has_table('public', 'upper', 'a bare name is folded');
SELECT has_table('My study', 'a.b', 'a quoted name is not');
SELECT is((SELECT relpersistence FROM pg_class WHERE oid = 'brief'::regclass), 't', 'pg_temp makes a temporary table');

SELECT throws_ok(format('SELECT dtr.import_csv(%s)', arguments), state, message, arguments)
FROM (VALUES
    ($$'first', 'a'$$, '42P07', 'public.first already exists'),
    ($$'hidden', 'a'$$, '42P07', 'pg_temp.hidden already exists'),
    ($$'nowhere.t', 'a'$$, '3F000', 'schema "nowhere" does not exist'),
    ($$'my table', 'a'$$, '42602', '"my table" is not a name for a table'),
    ($$'', 'a'$$, '42602', '"" is not a name for a table'),
    ($$NULL, 'a'$$, '22004', 'name cannot be NULL'),
    ($$'t', NULL$$, '22004', 'contents cannot be NULL'),
    ($$'t', ''$$, '22DT1', 'the file is empty'),
    ($$'t', 'a', delimiter => '"'$$, '22023', '""" cannot be the delimiter'),
    ($$'t', 'a', encoding => 'klingon'$$, '22023', 'encoding "klingon" is not known'),
    ($$'t', 'a', decimal_mark => ';'$$, '22023', '";" cannot be the decimal mark'),
    ($$'t', 'a\012b\201', encoding => 'WIN1252'$$, '22DT1', 'line 2 is not valid WIN1252'),
    ($$'t', 'a\012b\225', encoding => 'SJIS'$$, '22DT1', 'line 2 is not valid SJIS'),
    ($$'t', 'a,b\012x,"1,234"'$$, '22DT1', 'line 2 has 1,234 in column "b", which is ambiguous')
) AS t (arguments, state, message);
SELECT hasnt_table('t', 'no failure leaves a table');
SELECT is((SELECT count(*) FROM first), 2::bigint, 'or touches one');

SET dtr.max_memory = '8MB';
SELECT throws_ok($$SELECT dtr.import_csv('t', convert_to(repeat(E'a,b\n', 1500000), 'UTF8'))$$, '53400', NULL,
                 'the file counts against dtr.max_memory');
SELECT throws_ok($$SELECT dtr.import_csv('t', convert_to(repeat(E'é,b\n', 500000), 'WIN1252'), encoding => 'WIN1252')$$, '53400', NULL,
                 'and so does its conversion');

SELECT * FROM finish();
