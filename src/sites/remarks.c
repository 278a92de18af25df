/* The note of a pooled row: each thing that sites have to say, once, with the sites that say it. */
#include "sites/pooled_estimate.h"

#include "inference/failed_checks.h"

Remarks remarks_begin(DtrContext *ctx, const Network *network)
{
    return (Remarks){ctx, network, NEW(ctx, bool, network->n_sites)};
}

/* In a full list, a flag takes the place of a lesser remark. NULL if there is no room. */
static Remark *place_for(Remarks *remarks, const char *text, bool is_flag)
{
    Remark *lesser = NULL;
    for (Remark *each = remarks->list; each < remarks->list + remarks->n; each++) {
        if (each->is_flag == is_flag && strcmp(each->text, text) == 0)
            return each;
        if (is_flag && !each->is_flag && each->n_sites > 0)
            lesser = each;
    }
    remarks->overflowed |= remarks->n == MOST_REMARKS;
    Remark *place = remarks->n < MOST_REMARKS ? &remarks->list[remarks->n++] : lesser;
    if (place)
        *place = (Remark){text, is_flag};
    return place;
}

static void record(Remarks *remarks, int site, const char *text, bool is_flag)
{
    Remark *remark = place_for(remarks, text, is_flag);
    if (!remark || site < 0)
        return;
    if (remark->n_sites < MOST_SITES_NAMED)
        remark->sites[remark->n_sites] = site;
    remark->n_sites++;
}

void remarks_add(Remarks *remarks, int site, const char *text)
{
    record(remarks, site, text, false);
}

void remarks_flag(Remarks *remarks, int site, const char *text)
{
    remarks->n_flagged += !remarks->flagged[site];
    remarks->flagged[site] = true;
    record(remarks, site, text, true);
}

static bool is_of_ranking(const char *clause)
{
    return note_begins(clause, NOTE_NOT_RANKED) || note_begins(clause, NOTE_BEST_BUT) ||
           note_begins(clause, NOTE_OTHERS_AHEAD);
}

void remarks_pass_on(Remarks *remarks, const SiteRow *row)
{
    for (const char *clause = row->note; clause && *clause;) {
        size_t length = note_clause_length(clause);
        /* The row's other failed checks are flagged from its fails_on. */
        bool is_flag = note_begins(clause, NOTE_REFERENCE_FAILS);
        if (is_flag || (length > 0 && !is_of_ranking(clause) && !failed_checks_begin(clause)))
            (is_flag ? remarks_flag : remarks_add)(remarks, row_site(row),
                                                   context_format(remarks->ctx, "%.*s", (int)length, clause));
        clause += length + strspn(clause + length, "; ");
    }
}

static void write_remark(const Remarks *remarks, const Remark *remark, TextBuffer *note)
{
    text_append_item(note, "; ", "");
    if (remark->n_sites > 0 && (remark->is_flag || remark->n_sites != remarks->network->n_sites)) {
        for (int i = 0; i < remark->n_sites && i < MOST_SITES_NAMED; i++) {
            text_append(note, i == 0 ? "at " : ", ");
            text_append(note, remarks->network->sites[remark->sites[i]].name);
        }
        if (remark->n_sites > MOST_SITES_NAMED)
            text_append(note,
                        context_format(remarks->ctx, " and %d more", remark->n_sites - MOST_SITES_NAMED));
        text_append(note, ": ");
    }
    text_append(note, remark->text);
}

void remarks_write(const Remarks *remarks, TextBuffer *note)
{
    for (int flags = 1; flags >= 0; flags--)
        for (int i = 0; i < remarks->n; i++)
            if (remarks->list[i].is_flag == flags)
                write_remark(remarks, &remarks->list[i], note);
    if (remarks->overflowed)
        text_append(note, "; the sites' own rows say more");
}
