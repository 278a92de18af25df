/* The note of a pooled row: each thing that sites have to say, once, with the sites that say it. */
#ifndef DTR_REMARKS_H
#define DTR_REMARKS_H

#include "base/text_buffer.h"
#include "sites/network.h"

#define MOST_REMARKS 12
#define MOST_SITES_NAMED 4

typedef struct {
    const char *text;
    bool is_flag;
    int n_sites, sites[MOST_SITES_NAMED];
} Remark;

typedef struct {
    DtrContext *ctx;
    const Network *network;
    bool *flagged; /* by site */
    int n_flagged;
    int n;
    Remark list[MOST_REMARKS];
    bool overflowed;
} Remarks;

Remarks remarks_begin(DtrContext *ctx, const Network *network);
/* A site of -1 is the pooled row itself. */
void remarks_add(Remarks *remarks, int site, const char *text);
/* Something at the site that stands in the way of the pooled row, or of trusting it. */
void remarks_flag(Remarks *remarks, int site, const char *text);
/* The row's own note, without what concerns the site's ranking. */
void remarks_pass_on(Remarks *remarks, const SiteRow *row);
/* Flags come first. What all sites say needs no names. */
void remarks_write(const Remarks *remarks, TextBuffer *note);

#endif
