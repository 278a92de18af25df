#include "csv/names.h"

#include <string.h>

#include "base/text_buffer.h"

static bool is_plain(const char *name)
{
    for (; *name; name++)
        if (*name != '_' && !ascii_is_digit(*name) && (ascii_lower(*name) < 'a' || ascii_lower(*name) > 'z'))
            return false;
    return true;
}

const char *names_from_cell(DtrContext *ctx, CsvCell cell)
{
    cell.text = span_trim(cell.text);
    char *name = NEW(ctx, char, cell.text.length + 1);
    size_t written = csv_unquote(cell, name), length = 0;
    for (size_t i = 0; i < written; i++) {
        if ((unsigned char)name[i] > ' ')
            name[length++] = name[i];
        else if (length > 0 && name[length - 1] != ' ')
            name[length++] = ' ';
    }
    name[length] = '\0';
    if (is_plain(name))
        for (size_t i = 0; i < length; i++)
            name[i] = ascii_lower(name[i]);
    return name;
}

bool names_mean_id(Span name)
{
    size_t start = name.length;
    while (start > 0 && !strchr("_ .-", name.bytes[start - 1]))
        start--;
    Span last_word = {name.bytes + start, name.length - start};
    return span_is_word(last_word, "id") || span_is_word(last_word, "patientid");
}

/* Every table has these already. */
static bool is_reserved(const char *name)
{
    static const char *const reserved[] = {"cmax", "cmin", "ctid", "tableoid", "xmax", "xmin"};
    for (size_t i = 0; i < sizeof reserved / sizeof *reserved; i++)
        if (strcmp(name, reserved[i]) == 0)
            return true;
    return false;
}

static bool has_twin(DtrContext *ctx, const char *const *names, int n, int column)
{
    context_poll(ctx);
    for (int i = 0; i < n; i++)
        if (i != column && names[i] && strcmp(names[i], names[column]) == 0)
            return true;
    return false;
}

static const char *fit(DtrContext *ctx, const char *name, const char *suffix, CsvClip clip)
{
    int length = clip(name, (int)strlen(name), CSV_MAX_NAME_BYTES - (int)strlen(suffix));
    return context_format(ctx, "%.*s%s", length, name, suffix);
}

/* Twins are all numbered, so that an analysis cannot take one of them for the other. */
bool names_settle(DtrContext *ctx, const char **names, int n, CsvClip clip)
{
    const char **clipped = NEW(ctx, const char *, n);
    for (int i = 0; i < n; i++)
        clipped[i] = names[i] ? fit(ctx, names[i], "", clip) : NULL;
    TextBuffer changes = text_buffer(ctx);
    for (int i = 0; i < n; i++) {
        if (!names[i])
            continue;
        const char *name = clipped[i], *reason = NULL;
        if (name[0] == '\0')
            reason = "has no name";
        else if (is_reserved(name))
            reason = "has a name that PostgreSQL keeps for itself";
        else if (has_twin(ctx, clipped, n, i))
            reason = "shares its name";
        if (reason)
            name = fit(ctx, name[0] ? name : "column", context_format(ctx, "_%d", i + 1), clip);
        else if (strlen(names[i]) > CSV_MAX_NAME_BYTES)
            reason = "has too long a name";
        if (reason)
            text_append_item(&changes, "; ",
                             context_format(ctx, "column %d %s, and becomes \"%s\"", i + 1, reason, name));
        names[i] = name;
    }
    for (int i = 0; i < n; i++) {
        if (names[i] && has_twin(ctx, names, n, i)) {
            context_fail(ctx, DTR_BAD_DATA, "two columns would be named \"%s\"", names[i]);
            return context_hint(ctx, "Give each column a name of its own in the header.");
        }
    }
    if (changes.length > 0)
        context_note(ctx, "%s", changes.text);
    return true;
}
