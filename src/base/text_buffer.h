/* A growing string in context memory, and tests of characters that ignore the locale. */
#pragma once

#include "base/context.h"

typedef struct {
    DtrContext *ctx;
    char *text;
    size_t length;
} TextBuffer;

TextBuffer text_buffer(DtrContext *ctx);
void text_append_bytes(TextBuffer *buffer, const char *bytes, size_t n);
void text_append(TextBuffer *buffer, const char *text);
/* Puts the separator first, unless the buffer is empty. */
void text_append_item(TextBuffer *buffer, const char *separator, const char *text);

static inline bool ascii_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline bool ascii_is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}
