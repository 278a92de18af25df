/* One estimate for the sites' joint population, its contrasts with the reference, and the row's note. */
#pragma once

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

typedef struct {
    double weight; /* w_k: those of one mean add up to 1 */
    Interval interval;
    double spread; /* s_k: the half-width that its limits would have if they were symmetric */
} Addend;

/* The geometric mean of the two half-widths: about the standard error times the critical value. */
double combination_spread(Interval interval);

typedef struct {
    int n;                /* the sites that give an estimate */
    double patients;      /* theirs */
    const SiteRow **rows; /* of each of them, in the order of the sites */
    Addend *addends;      /* likewise; a hazard ratio's are logarithms */
    Addend mean;          /* NaN if a site that should count cannot */
    Interval value;
    double heterogeneity;
} PooledEstimate;

/*
 * `rows` are those of one measure among those of one `rule`. `sizes` has each site's patients in the
 * population, or NaN where that is not known.
 */
PooledEstimate pooled_estimate(Remarks *remarks, RowSpan rows, RowSpan rule, const double *sizes);

typedef struct {
    Interval difference, ratio;
} PooledContrasts;

PooledContrasts pooled_contrasts(Remarks *remarks, const PooledEstimate *rule,
                                 const PooledEstimate *reference);
