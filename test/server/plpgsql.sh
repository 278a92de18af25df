#!/bin/bash
# plpgsql_check finds nothing in the extension's PL/pgSQL: its functions, and the DO blocks of its scripts.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

if [[ ! -e $("$PG_CONFIG" --sharedir)/extension/plpgsql_check.control ]]; then
    tap_skip 'the PL/pgSQL is checked' 'this server has no plpgsql_check'
    tap_done
    exit
fi

findings_in() {
    sql "SELECT format('%s, line %s: %s', proname, lineno, message)
         FROM pg_proc JOIN pg_language ON pg_language.oid = prolang,
              plpgsql_check_function_tb(pg_proc.oid, extra_warnings => true, performance_warnings => false)
         WHERE pronamespace = '$1'::regnamespace AND lanname = 'plpgsql'" 2>&1
}

cluster_start
database_create checked
sql 'CREATE EXTENSION plpgsql_check' 'CREATE SCHEMA blocks' 'CREATE SCHEMA faulty'
tap_is "$(findings_in dtr)" '' 'the functions'

for script in "$PROJECT"/dtr--*.sql; do
    sed -n 's/^DO \$\(.*\)\$$/CREATE FUNCTION blocks."\1 in '"${script##*/}"'"() RETURNS void LANGUAGE plpgsql AS $\1$/
            /^CREATE FUNCTION blocks\./,/^\$.*\$;$/p' "$script"
done | sql
tap_is "$(sql "SELECT count(*) FROM pg_proc WHERE pronamespace = 'blocks'::regnamespace")" \
    "$(cat "$PROJECT"/dtr--*.sql | grep -c '^DO ')" 'each DO block is made a function'
tap_is "$(findings_in blocks)" '' 'the DO blocks'

sql "CREATE FUNCTION faulty.typo() RETURNS void LANGUAGE plpgsql AS 'BEGIN PERFORM dtr.gird(1, 2, 1); END'"
tap_like "$(findings_in faulty)" 'dtr.gird.* does not exist' 'a planted fault is found'
tap_done
