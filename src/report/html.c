#include "report/html.h"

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

static const char *named_entity(uint32_t code)
{
    switch (code) {
    case '<':
        return "&lt;";
    case '>':
        return "&gt;";
    case '&':
        return "&amp;";
    case '"':
        return "&quot;";
    default:
        return NULL;
    }
}

static void append_escaped(TextBuffer *page, const char *text)
{
    while (*text) {
        uint32_t code = next_character(&text);
        code = is_allowed(code) ? code : REPLACEMENT_CHARACTER;
        char written[16] = {(char)code};
        if (code >= 0x80 || code == '\'' || code == '\\')
            (void)snprintf(written, sizeof written, "&#%u;", code);
        const char *entity = named_entity(code);
        text_append(page, entity ? entity : written);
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

void html_table_open(TextBuffer *page, TableWords words, const char *const *headings)
{
    html(page, "<div class=\"scroll\"><table class=\"%s\"><thead><tr>",
         words == WORDS_SECOND ? "second" : "numbers");
    for (; *headings; headings++)
        html(page, "<th scope=\"col\">%s</th>", *headings);
    html(page, "</tr></thead><tbody>\n");
}

void html_table_row(TextBuffer *page, const char *const *cells)
{
    html(page, "<tr><th scope=\"row\">%s</th>", *cells++);
    for (; *cells; cells++)
        html_table_cell(page, *cells, "");
    html(page, "</tr>\n");
}

void html_table_cell(TextBuffer *page, const char *text, const char *below)
{
    if (*below)
        html(page, "<td>%s<small>%s</small></td>", text, below);
    else
        html(page, "<td>%s</td>", text);
}

void html_table_close(TextBuffer *page)
{
    html(page, "</tbody></table></div>\n");
}

size_t html_prefix_bytes(const char *text, int n_characters)
{
    const char *end = text;
    for (int i = 0; i < n_characters && *end; i++)
        next_character(&end);
    return (size_t)(end - text);
}
