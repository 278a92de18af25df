#!/bin/bash
# The manual holds together: its links lead somewhere, the project names only pages that exist, a search finds each
# term of the glossary, and it stays short enough to read.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
cd "$PROJECT" || exit 1
MOST_WORDS=22000

prose_of() { awk '/^ *```/ { fenced = !fenced; next } !fenced' "$1"; }

# As GitHub names the headings.
anchors_of() { prose_of "$1" | sed -n 's/^#\+ //p' | tr '[:upper:]' '[:lower:]' | sed 's/[^a-z0-9_ -]//g; s/ /-/g'; }

# A path, perhaps with #anchor.
exists() { [[ -e ${1%%#*} ]] && { [[ $1 != *#* ]] || anchors_of "${1%%#*}" | grep -qxF "${1#*#}"; }; }

broken_links() {
    local link
    prose_of "$1" | grep -o '\]([^)]*)' | sed 's/^..//; s/.$//' | grep -v '^https\?:' | while read -r link; do
        if [[ $link == '#'* ]]; then exists "$1$link"; else exists "$(dirname "$1")/$link"; fi || echo "$link"
    done
}

for page in README.md doc/*.md src/*/README.md; do
    tap_is "$(broken_links "$page")" '' "the links of $page lead somewhere"
done
for page in doc/*.md; do grep -qF "($page)" README.md || echo "$page"; done >"$SCRATCH/unlisted"
tap_is "$(cat "$SCRATCH/unlisted")" '' 'the README leads to every page'

missing=$(grep -rhoIE 'doc/[a-z-]+\.(md|svg)(#[a-z0-9-]+)?' src test sql expected .ci Makefile META.json dtr* | sort -u |
    while read -r page; do exists "$page" || echo "$page"; done)
tap_is "$missing" '' 'the code and the tests name only pages that exist'

mapfile -t terms < <(sed -n 's/^- \*\*\([^*]*\)\.\*\*.*/\1/p' doc/glossary.md)
tap_is "${#terms[@]}" "$(grep -c '^- ' doc/glossary.md)" 'each entry of the glossary begins with its term'
unfound=$(for term in "${terms[@]}"; do
    grep -qiwF --exclude=glossary.md -- "$term" README.md doc/*.md || echo "$term"
done)
tap_is "$unfound" '' 'a search of the other pages finds each term of the glossary'

words=$(cat README.md doc/*.md | wc -w)
tap_ok "the manual has $words words, of at most $MOST_WORDS" test "$words" -le $MOST_WORDS
tap_done
