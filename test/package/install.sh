#!/bin/bash
# The source archive, the Debian package and a clone each install outside the checkout and run the main job.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
unset MAKEFLAGS MAKELEVEL DTR_STAGE

build_and_install() {
    make -s -C "$1" -j "$(getconf _NPROCESSORS_ONLN)" PG_CONFIG="$PG_CONFIG" >/dev/null &&
        make -s -C "$1" install PG_CONFIG="$PG_CONFIG" DESTDIR="$2"
}

from_archive() {
    mkdir "$SCRATCH/source" && tar -xzf "$PROJECT"/build/dtr-*.tar.gz -C "$SCRATCH/source" --strip-components=1 &&
        [[ -e $SCRATCH/source/META.json ]] && build_and_install "$SCRATCH/source" "$1"
}

from_package() {
    dpkg-deb --extract "$PROJECT"/build/postgresql-*-dtr_*.deb "$1"
}

from_clone() {
    git clone -q "file://$PROJECT" "$SCRATCH/checkout" && build_and_install "$SCRATCH/checkout" "$1"
}

# Gives the private server only what was installed under $root.
install_dtr() {
    cp "$root$("$PG_CONFIG" --pkglibdir)/dtr.so" "$1" && cp "$root$("$PG_CONFIG" --sharedir)"/extension/dtr* "$2"
}

for way in archive package clone; do
    root=$SCRATCH/$way
    tap_ok "the $way installs" "from_$way" "$root"
    cluster_start "$way"
    database_create clinic && example_create
    tap_is "$(sql "SET client_min_messages = error" "
        SELECT count(*) FROM dtr.compare(
            dtr.cohort('clinic.patients', 'clinic.visits', marker => 'cd4', covariates => '{age,sex,stage}'),
            thresholds => '{200,350,500}', horizons => '{365,730}')
        WHERE measure = 'median' AND ci_lower < estimate AND estimate < ci_upper")" 10 \
        "the $way gives medians with intervals for five rules at two horizons"
    if [[ $way == clone ]]; then
        tap_ok "make installcheck passes" quietly make -s -C "$SCRATCH/checkout" installcheck PG_CONFIG="$PG_CONFIG"
    fi
    cluster_stop "$way"
    rm -rf "$DTR_STAGE"
done
tap_like "$(dpkg-deb --field "$PROJECT"/build/postgresql-*-dtr_*.deb Depends)" 'postgresql-[0-9]+, .*libgsl' \
    "the package depends on the server and on GSL"
tap_done
