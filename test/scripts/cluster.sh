# shellcheck shell=bash
# Throwaway PostgreSQL clusters that have the built dtr, and TAP output. Source this file from bash.
#
# A server finds its libraries and extensions relative to its own program. So a copy of that program, among
# links to the rest of the installation, has dtr without any change to the system. Clusters listen only on
# sockets in a private directory, and go with it when the script ends.
#
#   cluster_start [NAME [SETTING=VALUE ...]]   start a cluster (main, by default) and point PG* at it
#   cluster_start_standby NAME                 the same, for a standby of the current cluster
#   cluster_use NAME, cluster_stop NAME        point PG* at a cluster; stop and remove one
#   cluster_host NAME, cluster_log NAME        print its socket directory; the path of its log
#   database_create NAME                       a database that has dtr; sets PGDATABASE
#   example_create                             clinic.patients and clinic.visits, in the current database
#   sql [STATEMENT ...]                        print bare results; reads standard input if given none
#   page_blocks PAGE [N]                       print the ```sql blocks of a page, or only the Nth
#   tap_is, tap_like ACTUAL EXPECTED WHAT      compare as text; against a regular expression
#   tap_ok WHAT COMMAND..., tap_skip WHAT WHY, tap_done
#   wait_until QUERY                           until it gives true, for up to a minute
#
# PROJECT is the project's root, and SCRATCH an empty directory. The superuser is postgres; the port is 5432.

PROJECT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
PG_CONFIG=${PG_CONFIG:-pg_config}
SERVER_BIN=$("$PG_CONFIG" --bindir)

# Nothing in the caller's environment may lead a client to another server.
for variable in $(compgen -e PG); do
    [[ $variable == PG_CONFIG ]] || unset "$variable"
done
CLUSTERS=$(mktemp -d /tmp/dtr.XXXXXXXX) || exit 1
SCRATCH=$CLUSTERS/scratch
mkdir "$SCRATCH"
export PATH=$SERVER_BIN:$PATH PGHOST=$CLUSTERS PGPORT=5432 PGUSER=postgres PGDATABASE=postgres
export PGCLIENTENCODING=UTF8 PSQLRC=/dev/null PSQL_PAGER=cat

# A server refuses to run as root.
SERVER_ACCOUNT=
if ((EUID == 0)); then
    SERVER_ACCOUNT=$(id -un postgres 2>/dev/null || echo nobody)
    chown "$SERVER_ACCOUNT" "$CLUSTERS"
fi

as_server() (
    cd /
    if [[ $SERVER_ACCOUNT ]]; then
        exec setpriv --reuid "$SERVER_ACCOUNT" --regid "$(id -g "$SERVER_ACCOUNT")" --clear-groups "$@"
    fi
    exec "$@"
)

clusters_remove() {
    trap '' INT TERM HUP PIPE
    local running
    for running in "$CLUSTERS"/*/data/postmaster.pid; do
        [[ ! -e $running ]] || as_server pg_ctl stop -s -m immediate -D "${running%/*}" || true
    done
    rm -rf "$CLUSTERS"
}
trap clusters_remove EXIT
trap 'exit 130' INT
trap 'exit 143' TERM HUP PIPE

# Fills directory $2 with links to all in $1 but dtr.
link_entries() {
    mkdir -p "$2"
    find "$1/" -mindepth 1 -maxdepth 1 ! -name 'dtr[.-]*' ! -name extension -exec ln -s -t "$2" {} +
}

# Copies the built dtr into directory $1 for libraries and $2 for extensions. A script may redefine it.
install_dtr() {
    cp "$PROJECT/dtr.so" "$1" && cp "$PROJECT/dtr.control" "$PROJECT"/dtr--*.sql "$2"
}

# conda's server has its directories written into its program, with room for longer names. The copy gets the stage's.
copy_server() {
    perl -0777 -pe 'BEGIN { ($stage, @old) = splice @ARGV; $room = length $stage }
                    for $old (@old) { s/\Q$old\E\0{$room}(?=\0{64})/$stage$old/g }' "$DTR_STAGE" "$@" \
        <"$SERVER_BIN/postgres" >"$DTR_STAGE$SERVER_BIN/postgres" && chmod 755 "$DTR_STAGE$SERVER_BIN/postgres"
}

# The private installation and an empty cluster to copy. Scripts that this one starts use them too.
stage_server() {
    [[ -d ${DTR_STAGE:-} ]] && return
    export DTR_STAGE=$CLUSTERS/stage
    local libraries shared
    libraries=$("$PG_CONFIG" --pkglibdir)
    shared=$("$PG_CONFIG" --sharedir)
    mkdir -p "$DTR_STAGE$SERVER_BIN"
    copy_server "$libraries" "$shared"
    link_entries "$libraries" "$DTR_STAGE$libraries"
    link_entries "$shared" "$DTR_STAGE$shared"
    link_entries "$shared/extension" "$DTR_STAGE$shared/extension"
    [[ -z ${DTR_PGTAP:-} || -e $shared/extension/pgtap.control ]] || cp "$DTR_PGTAP"/pgtap* "$DTR_STAGE$shared/extension"
    install_dtr "$DTR_STAGE$libraries" "$DTR_STAGE$shared/extension" || return
    [[ -z $SERVER_ACCOUNT ]] || chown -hR "$SERVER_ACCOUNT" "$DTR_STAGE"
    as_server initdb -D "$DTR_STAGE/empty" -U postgres -A trust -E UTF8 --no-locale --no-sync >/dev/null
}

cluster_host() { echo "$CLUSTERS/$1"; }
cluster_log() { echo "$CLUSTERS/$1/server.log"; }
cluster_use() { export PGHOST=$CLUSTERS/$1 PGDATABASE=postgres; }

cluster_launch() {
    local name=$1 home=$CLUSTERS/$1 data=$CLUSTERS/$1/data setting
    shift
    for setting in listen_addresses= "unix_socket_directories=$home" port=5432 fsync=off timezone=UTC jit=off "$@"; do
        setting=${setting//\'/}
        echo "${setting%%=*} = '${setting#*=}'"
    done >>"$data/postgresql.conf"
    if ! as_server pg_ctl start -s -D "$data" -l "$home/server.log" -p "$DTR_STAGE$SERVER_BIN/postgres"; then
        cat "$home/server.log" >&2
        exit 1
    fi
    cluster_use "$name"
}

# shellcheck disable=SC2120
cluster_start() {
    stage_server || exit 1
    as_server mkdir "$CLUSTERS/${1:-main}"
    as_server cp -a "$DTR_STAGE/empty" "$CLUSTERS/${1:-main}/data"
    cluster_launch "${1:-main}" "${@:2}"
}

cluster_start_standby() {
    as_server pg_basebackup -D "$CLUSTERS/$1/data" --write-recovery-conf --checkpoint=fast --no-sync || exit 1
    cluster_launch "$@"
}

cluster_stop() {
    as_server pg_ctl stop -s -m immediate -D "$CLUSTERS/$1/data"
    rm -rf "${CLUSTERS:?}/$1"
}

sql() {
    local statement arguments=()
    for statement; do arguments+=(-c "$statement"); done
    psql -X -q -A -t -v ON_ERROR_STOP=1 "${arguments[@]}"
}

database_create() {
    createdb "$1" && export PGDATABASE=$1 && sql 'CREATE EXTENSION dtr'
}

example_create() {
    psql -X -q -v ON_ERROR_STOP=1 -o /dev/null -f "$PROJECT/test/scripts/example.sql"
}

page_blocks() {
    awk -v wanted="${2:-0}" '
        /^ *```sql *$/ { inside = 1; count++; next }
        /^ *```/ { inside = 0 }
        inside && (wanted == 0 || wanted == count)' "$1"
}

wait_until() {
    local deadline=$((SECONDS + 60))
    until [[ $(sql "$1") == t ]]; do
        ((SECONDS < deadline)) || return 1
        sleep 0.02
    done
}

# Shows the end of a command's output only if it fails.
quietly() {
    "$@" >"$SCRATCH/output" 2>&1 && return
    tail -n 30 "$SCRATCH/output" | sed 's/^/# /'
    return 1
}

TAP_COUNT=0
TAP_FAILED=0

tap_ok() {
    TAP_COUNT=$((TAP_COUNT + 1))
    if "${@:2}"; then
        echo "ok $TAP_COUNT - $1"
    else
        echo "not ok $TAP_COUNT - $1"
        TAP_FAILED=$((TAP_FAILED + 1))
    fi
}

tap_mismatch() {
    printf 'got:      %s\nexpected: %s\n' "$1" "$2" | sed 's/^/# /'
    return 1
}
text_equals() { [[ $1 == "$2" ]] || tap_mismatch "$@"; }
text_matches() { [[ $1 =~ $2 ]] || tap_mismatch "$@"; }
tap_is() { tap_ok "$3" text_equals "$1" "$2"; }
tap_like() { tap_ok "$3" text_matches "$1" "$2"; }
tap_skip() { tap_ok "$1 # SKIP $2" true; }

tap_done() {
    echo "1..$TAP_COUNT"
    ((TAP_FAILED == 0))
}
