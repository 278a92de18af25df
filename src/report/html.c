#include "report/html.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define REPLACEMENT_CHARACTER 0xFFFD
#define LAST_CHARACTER 0x10FFFF

static bool continues_character(char byte)
{
    return ((unsigned char)byte & 0xC0) == 0x80;
}

/* Steps over one character. Broken UTF-8, which a SQL_ASCII database can hold, is replaced byte by byte. */
static uint32_t next_character(const char **text)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    unsigned char first = (unsigned char)*(*text)++;
    if (first < 0x80)
        return first;
    int more = (first >= 0xC0) + (first >= 0xE0) + (first >= 0xF0);
    uint32_t code = first & (0x3FU >> more);
    for (int i = 0; i < more; i++) {
        if (!continues_character((*text)[i]))
            return REPLACEMENT_CHARACTER;
        code = code << 6 | ((unsigned char)(*text)[i] & 0x3FU);
    }
    if (more == 0 || first >= 0xF8 || code < least[more] || code > LAST_CHARACTER)
        return REPLACEMENT_CHARACTER;
    *text += more;
    return code;
}

/* What both HTML and XML allow, so that a figure is valid on its own too. */
static bool is_allowed(uint32_t code)
{
    bool is_control = (code < ' ' && code != '\n' && code != '\t') || (code >= 0x7F && code < 0xA0);
    bool is_surrogate = code >= 0xD800 && code <= 0xDFFF;
    return !is_control && !is_surrogate && (code & 0xFFFE) != 0xFFFE;
}

static void append_escaped(TextBuffer *page, const char *text)
{
    static const char *const entities[0x80] = {
        ['<'] = "&lt;", ['>'] = "&gt;", ['&'] = "&amp;", ['"'] = "&quot;"};
    while (*text) {
        uint32_t code = next_character(&text);
        code = is_allowed(code) ? code : REPLACEMENT_CHARACTER;
        char written[16] = {(char)code};
        if (code >= 0x80 || code == '\'' || code == '\\')
            (void)snprintf(written, sizeof written, "&#%u;", code);
        text_append(page, code < 0x80 && entities[code] ? entities[code] : written);
        if (page->length % 4096 < sizeof written)
            context_poll(page->ctx);
    }
}

void html(TextBuffer *page, const char *markup, ...)
{
    va_list values;
    va_start(values, markup);
    for (const char *percent; (percent = strchr(markup, '%'));) {
        text_append_bytes(page, markup, (size_t)(percent - markup));
        char number[32] = "";
        markup = percent + 2;
        if (percent[1] == 's') {
            append_escaped(page, va_arg(values, const char *));
        } else if (percent[1] == 'd') {
            (void)snprintf(number, sizeof number, "%d", va_arg(values, int));
        } else if (percent[1] == '.') {
            (void)snprintf(number, sizeof number, "%.1f", va_arg(values, double));
            markup = percent + strlen("%.1f");
        } else {
            number[0] = '%';
        }
        text_append(page, number);
    }
    va_end(values);
    text_append(page, markup);
}

/* How many bytes the first n characters take. */
static size_t prefix_bytes(const char *text, int n_characters)
{
    const char *end = text;
    for (int i = 0; i < n_characters && *end; i++)
        next_character(&end);
    return (size_t)(end - text);
}

int html_count_characters(const char *text)
{
    int n = 0;
    for (; *text; n++)
        next_character(&text);
    return n;
}

const char *html_next_line(DtrContext *ctx, const char **text, int n_characters)
{
    const char *line = *text;
    size_t length = prefix_bytes(line, n_characters), to_space = length;
    while (line[length] && to_space > 0 && line[to_space] != ' ')
        to_space--;
    length = to_space > 0 ? to_space : length;
    *text += length + (line[length] == ' ');
    return context_format(ctx, "%.*s", (int)length, line);
}

#define LARGEST_IN_FULL 1e12
#define MOST_DECIMALS 12
#define MINUS "\u2212"

const char *wording_fixed(DtrContext *ctx, double value, int decimals)
{
    if (!isfinite(value))
        return NO_VALUE;
    if (fabs(value) >= LARGEST_IN_FULL)
        return context_format(ctx, "%s%.2g", value < 0 ? MINUS : "", fabs(value));
    const char *digits = context_format(ctx, "%.*f", decimals, fabs(value));
    TextBuffer text = text_buffer(ctx);
    if (value < 0 && strpbrk(digits, "123456789"))
        text_append(&text, MINUS);
    for (size_t left = strcspn(digits, "."); left > 0; left--) {
        text_append_bytes(&text, digits++, 1);
        if (left > 1 && left % 3 == 1)
            text_append(&text, ",");
    }
    text_append(&text, digits);
    return text.text;
}

int wording_decimals(double size)
{
    if (!isfinite(size) || size == 0)
        return 0;
    return (int)fmin(fmax(2 - floor(log10(fabs(size))), 0), MOST_DECIMALS);
}

const char *wording_number(DtrContext *ctx, double value)
{
    return wording_fixed(ctx, value, wording_decimals(value));
}

const char *wording_count(DtrContext *ctx, double value)
{
    return wording_fixed(ctx, value, 0);
}

const char *wording_percent(DtrContext *ctx, double share, int decimals)
{
    return isfinite(100 * share) ? context_format(ctx, "%s%%", wording_fixed(ctx, 100 * share, decimals))
                                 : NO_VALUE;
}

const char *wording_exact(DtrContext *ctx, double value)
{
    return isfinite(value) ? context_format(ctx, "%.10g", value) : NO_VALUE;
}

const char *wording_exact_percent(DtrContext *ctx, double share)
{
    return context_format(ctx, "%s%%", wording_exact(ctx, 100 * share));
}

const char *wording_days(DtrContext *ctx, double days)
{
    return context_format(ctx, "%s %s", wording_exact(ctx, days), days == 1 ? "day" : "days");
}

const char *wording_interval(DtrContext *ctx, const char *lower, const char *upper)
{
    if (strcmp(lower, NO_VALUE) == 0 && strcmp(upper, NO_VALUE) == 0)
        return "";
    return context_format(ctx, "%s to %s", strcmp(lower, NO_VALUE) == 0 ? "unknown" : lower,
                          strcmp(upper, NO_VALUE) == 0 ? "unknown" : upper);
}

const char *wording_shortened(DtrContext *ctx, const char *text, int n_characters)
{
    if (!text[prefix_bytes(text, n_characters)])
        return text;
    return context_format(ctx, "%.*s\u2026", (int)prefix_bytes(text, n_characters - 1), text);
}

const char *wording_plain(DtrContext *ctx, const char *text)
{
    static const char *const signs[][2] = {{MINUS, "-"},     {NO_VALUE, "-"},  {"\u2019", "'"},
                                           {"\u201c", "\""}, {"\u201d", "\""}, {"\u2026", "..."},
                                           {"\u00d7", "x"},  {"\u00a0", " "},  {NULL}};
    TextBuffer plain = text_buffer(ctx);
    while (*text) {
        int s = 0;
        while (signs[s][0] && strncmp(text, signs[s][0], strlen(signs[s][0])) != 0)
            s++;
        text_append_bytes(&plain, signs[s][0] ? signs[s][1] : text, signs[s][0] ? strlen(signs[s][1]) : 1);
        text += signs[s][0] ? strlen(signs[s][0]) : 1;
    }
    return plain.text;
}

const char *wording_p_value(DtrContext *ctx, double p)
{
    return p < 0.001 ? "< 0.001" : wording_fixed(ctx, p, 3);
}

bool wording_is_share(const char *measure)
{
    return strstr(measure, "mortality") || strstr(measure, "risk") || strcmp(measure, "share") == 0;
}

const char *wording_measure(DtrContext *ctx, const char *measure, const char *subject)
{
    static const char *const leads[][2] = {{"risk", "Risk of"},
                                           {"modelled_risk", "Modelled risk of"},
                                           {"share", "Share alive with"},
                                           {"days", "Days alive with"},
                                           {"mean", "Mean of"},
                                           {"restricted_mean", "Restricted mean for"},
                                           {"hazard_ratio", "Hazard ratio of"},
                                           {"median", "Median"},
                                           {"survivor_mean", "Survivors\u2019 mean"}};
    static const char smoothed[] = "smoothed_";
    if (strncmp(measure, smoothed, strlen(smoothed)) == 0)
        measure += strlen(smoothed);
    if (strcmp(measure, "mortality") == 0)
        return "Mortality";
    if (strcmp(measure, "risk") == 0 && strcmp(subject, "treatment") == 0)
        return "Share treated";
    for (size_t m = 0; m < sizeof leads / sizeof *leads; m++)
        if (strcmp(measure, leads[m][0]) == 0)
            return context_format(ctx, "%s %s", leads[m][1], subject);
    return measure[0] == 'p' ? context_format(ctx, "Percentile %s of %s", measure + 1, subject) : measure;
}
