#!/bin/bash
# dtr.import_csv in databases of other encodings, without rights, and when cancelled.
# shellcheck source=test/scripts/jobs.sh
source "$(dirname "$0")/../scripts/jobs.sh"

cluster_start main

# import_into ENCODING TEXT
import_into() {
    PGDATABASE=$1 attempt "SELECT dtr.import_csv('pg_temp.t', '\\x$(printf '%b' "$2" | od -An -v -tx1 | tr -d ' \n')')" \
        'SELECT row_to_json(t) FROM t'
}
for encoding in LATIN1 EUC_JP SQL_ASCII; do
    createdb -T template0 -E "$encoding" "$encoding" && PGDATABASE=$encoding sql 'CREATE EXTENSION dtr'
done
tap_like "$(import_into LATIN1 'id,größe\n1,São')" '\{"id":"1","größe":"São"\}' "UTF-8 goes into LATIN1"
tap_like "$(import_into LATIN1 'id,town\n1,S\xe3o')" '\{"id":"1","town":"São"\}' "so does a code page"
tap_like "$(import_into LATIN1 'id,town\n1,x\n2,Łódź')" '22DT1: line 3 has a character that .*LATIN1, lacks' \
    "a character that the database lacks is refused, with its line"
tap_like "$(import_into EUC_JP 'id,性別\n1,女')" '\{"id":"1","性別":"女"\}' "UTF-8 goes into EUC_JP"
tap_like "$(import_into SQL_ASCII 'id,town\n1,S\xe3o')" '\{"id":"1","town":"São"\}' "SQL_ASCII is given UTF-8"

database_create files
sql 'CREATE ROLE analyst LOGIN'
tap_like "$(PGUSER=analyst attempt "SELECT dtr.import_csv('t', 'a')")" "^ERROR:  42501: .*schema public.*'pg_temp.t'" \
    "a user with no schema is told what to do"
tap_like "$(PGUSER=analyst attempt "SELECT dtr.import_csv('pg_temp.t', 'a\\012x')" 'TABLE t')" 'x$' "which works"
tap_like "$(attempt 'BEGIN READ ONLY' "SELECT dtr.import_csv('t', 'a')")" '^ERROR:  25006: ' \
    "a read-only transaction is refused"

sql "CREATE TABLE large AS SELECT convert_to(repeat(E'a,b\n', 10000000), 'UTF8') AS contents"
tap_like "$(attempt "SET statement_timeout = '200ms'" "SELECT dtr.import_csv('t', contents) FROM large")" \
    '^ERROR:  57014: ' "an import can be cancelled"
tap_is "$(sql "SELECT to_regclass('t') IS NULL")" t "and leaves no table"
tap_done
