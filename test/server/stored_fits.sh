#!/bin/bash
# Curves and fits in a table are the same, bit for bit, after a dump and restore and a binary copy.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"

cluster_start
database_create original
sql "CREATE TABLE fits AS
     SELECT i % 2 AS site, dtr.nelson_aalen(sqrt(i), i % 3 > 0) AS curve,
            dtr.aalen_johansen(ln(i), sqrt(i), i % 3 = 0, i % 5 = 0, 1 + sin(i)) AS risk,
            dtr.cox(0, sqrt(i), i % 3 > 0, ARRAY[sin(i), 1, ln(i) + 3 * cos(i)]) AS cox,
            dtr.quantile_regression(sqrt(i), ARRAY[1, sin(i)], 1, 0.3) AS line,
            dtr.quantile_msm(sqrt(i), i % 7, 1, 0.5) AS msm
     FROM generate_series(1, 4000) i GROUP BY 1" 2>/dev/null

readings() {
    sql "SELECT md5(fits::text), dtr.survival_at(curve, 30), dtr.risk_at(risk, 30),
                dtr.predict(msm, 2.5), dtr.summary(cox), dtr.summary(line)
         FROM fits ORDER BY site"
}
before=$(readings)
tap_is "$(wc -l <<<"$before")" 6 "both sites' fits are read"

pg_dump original >"$SCRATCH/dump.sql"
createdb restored
export PGDATABASE=restored
tap_ok "the dump restores" psql -X -q -v ON_ERROR_STOP=1 -o /dev/null -f "$SCRATCH/dump.sql"
tap_is "$(readings)" "$before" "restored fits read the same"

sql "COPY fits TO STDOUT (FORMAT binary)" >"$SCRATCH/fits.copy"
sql "TRUNCATE fits"
psql -X -q -c "COPY fits FROM STDIN (FORMAT binary)" <"$SCRATCH/fits.copy"
tap_is "$(readings)" "$before" "so do fits from a binary copy"

tap_done
