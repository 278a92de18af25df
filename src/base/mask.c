#include "base/mask.h"

#include <string.h>

#include "base/text_buffer.h"

static bool is_letter(char letter)
{
    return (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') || letter == '_';
}

/* With an odd quote in some name, what lies between two quotes may be no name. */
static bool quotes_pair_up(const char *text)
{
    bool open = false;
    for (; *text; text++)
        open ^= *text == '"';
    return !open;
}

/* The length of what starts here and is kept whole: a word, a quoted text, or else one character. */
static size_t kept_length(const char *text, const char *at, bool trusts_quotes)
{
    size_t length = 1;
    while (is_letter(*at) && (is_letter(at[length]) || ascii_is_digit(at[length])))
        length++;
    /* A single quote may be an apostrophe, so it opens a text only as the value of an argument. */
    bool opens = *at == '"' || (*at == '\'' && at - text >= 3 && strncmp(at - 3, "=> ", 3) == 0);
    const char *close = opens && trusts_quotes ? strchr(at + 1, *at) : NULL;
    return close ? (size_t)(close - at) + 1 : length;
}

static size_t number_length(const char *at)
{
    size_t length = 0;
    while (ascii_is_digit(at[length]) ||
           (strchr(".:-+e", at[length]) && at[length] && ascii_is_digit(at[length + 1])) ||
           (at[length] == 'e' && at[length + 1] && strchr("+-", at[length + 1])))
        length++;
    return length;
}

char *mask_numbers(char *text)
{
    bool trusts_quotes = quotes_pair_up(text);
    char *end = text;
    for (const char *at = text; *at;) {
        if (ascii_is_digit(*at)) {
            at += number_length(at);
            *end++ = '#';
            continue;
        }
        size_t length = kept_length(text, at, trusts_quotes);
        memmove(end, at, length);
        end += length;
        at += length;
    }
    *end = '\0';
    return text;
}
