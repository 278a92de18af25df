#include "report/wording.h"

#include <math.h>
#include <string.h>

#include "report/html.h"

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
    if (!text[html_prefix_bytes(text, n_characters)])
        return text;
    return context_format(ctx, "%.*s\u2026", (int)html_prefix_bytes(text, n_characters - 1), text);
}

const char *wording_p_value(DtrContext *ctx, double p)
{
    return p < 0.001 ? "< 0.001" : wording_fixed(ctx, p, 3);
}

bool wording_is_share(const char *measure)
{
    return strstr(measure, "mortality") || strstr(measure, "risk");
}

const char *wording_measure(DtrContext *ctx, const char *measure, const char *subject)
{
    static const char smoothed[] = "smoothed_";
    if (strncmp(measure, smoothed, strlen(smoothed)) == 0)
        measure += strlen(smoothed);
    if (strcmp(measure, "mortality") == 0)
        return "Mortality";
    if (strcmp(measure, "risk") == 0)
        return strcmp(subject, "treatment") == 0 ? "Share treated"
                                                 : context_format(ctx, "Risk of %s", subject);
    if (strcmp(measure, "restricted_mean") == 0)
        return context_format(ctx, "Restricted mean for %s", subject);
    if (strcmp(measure, "hazard_ratio") == 0)
        return context_format(ctx, "Hazard ratio of %s", subject);
    if (strcmp(measure, "median") == 0)
        return context_format(ctx, "Median %s", subject);
    if (strcmp(measure, "survivor_mean") == 0)
        return context_format(ctx, "Survivors\u2019 mean %s", subject);
    if (measure[0] == 'p')
        return context_format(ctx, "Percentile %s of %s", measure + 1, subject);
    return measure;
}
