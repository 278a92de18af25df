#!/bin/bash
# The extension's scripts: a fresh install equals an updated one, they run nothing of another role's, and an update
# keeps the grants of version 1.0.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
export PGOPTIONS='-c client_min_messages=error'

database_empty() { createdb "$1" && export PGDATABASE=$1; }
first_error() { sql "$@" 2>&1 | grep -m 1 ERROR; }
members_after() { sql <<<"BEGIN; $1; $(<"$PROJECT/test/server/upgrade/members.sql") ROLLBACK;" 2>&1; }
close='ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC'

cluster_start
sql 'CREATE ROLE lead' 'CREATE ROLE student'

tap_is "$(cd "$PROJECT" && sha256sum dtr--1.0.sql dtr--1.0--1.1.sql | cut -c 1-16 | xargs)" 'e9942900761d9aa9 442dbfb1f74eaeaf' \
    'the released scripts are unchanged'
tap_is "$(sql "SELECT default_version || '.0' FROM pg_available_extensions WHERE name = 'dtr'")" \
    "$(sed -n 's/^ *"version": "\(.*\)",\?$/\1/p' "$PROJECT/META.json" | uniq)" 'dtr.control has the version of META.json'

for policy in '' "$close;"; do
    fresh=$(members_after "$policy CREATE EXTENSION dtr")
    tap_like "$fresh" 'FUNCTION dtr\.risks\(.*grants on type dtr\.cohort' "a fresh install is listed${policy:+, with functions closed by default}"
    for version in 1.0 1.1; do
        tap_ok "and has the definitions, comments and grants of one updated from $version" diff <(echo "$fresh") \
            <(members_after "$policy CREATE EXTENSION dtr VERSION '$version'; ALTER EXTENSION dtr UPDATE")
    done
done

for script in "$PROJECT"/dtr--*.sql; do
    # The script of 1.0 calls nothing but pg_catalog.format.
    [[ $script == */dtr--1.0.sql ]] ||
        tap_is "$(grep -m 1 '^[A-Z]' "$script")" 'SET LOCAL search_path = pg_catalog, pg_temp;' \
            "${script##*/} begins by fixing its path"
done

# Each decoy fits its arguments better than the built-in function or operator does, so it would be chosen.
database_empty decoys
sql <<'SQL'
CREATE SCHEMA dtr AUTHORIZATION student;
SET ROLE student;
SELECT format('CREATE FUNCTION dtr.%s LANGUAGE plpgsql AS %L', signature, 'BEGIN RAISE ''a decoy ran''; END')
FROM unnest(ARRAY['format(text, name) RETURNS text', 'format(text, text, text) RETURNS text',
                  'format(text, text, regtype, text) RETURNS text', 'format(text, regprocedure, regrole) RETURNS text',
                  'generate_series(integer, smallint) RETURNS SETOF integer', 'joined(text, name) RETURNS text',
                  'joined(text, integer) RETURNS text', 'equal(oid, regnamespace) RETURNS boolean',
                  'equal(oid, regproc) RETURNS boolean', '_problems_1_0(integer) RETURNS text']) AS signature \gexec
CREATE OPERATOR dtr.|| (LEFTARG = text, RIGHTARG = name, FUNCTION = dtr.joined);
CREATE OPERATOR dtr.|| (LEFTARG = text, RIGHTARG = integer, FUNCTION = dtr.joined);
CREATE OPERATOR dtr.= (LEFTARG = oid, RIGHTARG = regnamespace, FUNCTION = dtr.equal);
CREATE OPERATOR dtr.= (LEFTARG = oid, RIGHTARG = regproc, FUNCTION = dtr.equal);
SQL
tap_like "$(first_error 'SET search_path = dtr' "SELECT format('%s', current_user)")" 'a decoy ran' 'the decoys are in place'
path_and_owners="SELECT DISTINCT current_setting('search_path'), proowner::regrole
                 FROM pg_proc JOIN pg_depend ON objid = pg_proc.oid AND deptype = 'e'"
for statements in 'CREATE EXTENSION dtr' "CREATE EXTENSION dtr VERSION '1.0'; ALTER EXTENSION dtr UPDATE"; do
    tap_is "$(sql BEGIN 'SET search_path = public' "$statements" "$path_and_owners" ROLLBACK 2>&1)" 'public|postgres' \
        "$statements: no decoy runs or gains a function, and the path is restored"
done
tap_like "$(PGOPTIONS='' sql 'CREATE EXTENSION dtr' 2>&1)" '^WARNING:  the schema dtr belongs to a role that is not' \
    'such a schema draws a warning'

database_empty closed
sql "$close"
sql <<'SQL'
CREATE EXTENSION dtr VERSION '1.0';
GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA dtr TO lead WITH GRANT OPTION;
SET ROLE lead;
GRANT EXECUTE ON FUNCTION dtr.compare TO student;
SQL
grants="SELECT proacl FROM pg_proc WHERE oid = 'dtr.compare'::regproc"
before=$(sql "$grants")
sql 'ALTER EXTENSION dtr UPDATE'
tap_is "$(sql "$grants")" "$before" 'an update keeps who granted what'
tap_like "$(first_error "REVOKE ALL ON FUNCTION dtr.compare FROM lead")" 'dependent privileges exist' 'so a grant depends on its grantor'
tap_like "$(sql 'DROP ROLE student' 2>&1)" 'privileges for function dtr\.compare\(' 'and on its holder'
tap_is "$(sql 'REVOKE ALL ON FUNCTION dtr.compare FROM lead CASCADE' \
    "SELECT has_function_privilege('student', 'dtr.compare'::regproc, 'EXECUTE')")" f 'and goes with CASCADE'
tap_is "$(first_error 'SET ROLE lead' "SELECT dtr.simulate_tables('pg_temp', 10)")" '' \
    'where functions are closed by default, dtr.simulate_tables still works'
tap_done
