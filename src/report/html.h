/* Text for the page: markup in which data can only ever be text, and numbers in words. */
#pragma once

#include "base/text_buffer.h"

/*
 * Appends markup, with %s, %d, %.1f and %% as in printf. Every %s is UTF-8 text: it is escaped for content
 * and for quoted attributes, and comes out as ASCII, which reads the same in any client encoding.
 */
void html(TextBuffer *page, const char *markup, ...) DTR_PRINTF(2, 3);

#define TEXTS(...) ((const char *const[]){__VA_ARGS__, NULL})

int html_count_characters(const char *text);
/* Takes a line off the text. It breaks at a space, or within a word that is longer than a line. */
const char *html_next_line(DtrContext *ctx, const char **text, int n_characters);

/* Numbers and measures as a reader expects them, in UTF-8. A missing number is a dash. */

#define NO_VALUE "\u2013"

/* With commas between thousands, and a true minus sign. */
const char *wording_fixed(DtrContext *ctx, double value, int decimals);
/* The decimals that show three digits of a number of this size. */
int wording_decimals(double size);
const char *wording_number(DtrContext *ctx, double value);
const char *wording_count(DtrContext *ctx, double value);
const char *wording_percent(DtrContext *ctx, double share, int decimals);
/* A number that the user chose, such as a horizon, with all its digits. */
const char *wording_exact(DtrContext *ctx, double value);
const char *wording_exact_percent(DtrContext *ctx, double share);
const char *wording_days(DtrContext *ctx, double days);
const char *wording_p_value(DtrContext *ctx, double p);
/* Empty if both limits are missing. */
const char *wording_interval(DtrContext *ctx, const char *lower, const char *upper);
/* Cut to at most n characters, ending in an ellipsis if so. */
const char *wording_shortened(DtrContext *ctx, const char *text, int n_characters);
/* With ASCII for the page's own signs and quotes, which not every database's encoding has. */
const char *wording_plain(DtrContext *ctx, const char *text);

bool wording_is_share(const char *measure);
/* Such as "Median cd4" or "Risk of stroke". */
const char *wording_measure(DtrContext *ctx, const char *measure, const char *subject);
