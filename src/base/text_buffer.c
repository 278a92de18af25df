#include "base/text_buffer.h"

#include <string.h>

#define FIRST_CAPACITY 128

TextBuffer text_buffer(DtrContext *ctx)
{
    return (TextBuffer){ctx, NEW(ctx, char, FIRST_CAPACITY), 0};
}

void text_append_bytes(TextBuffer *buffer, const char *bytes, size_t n)
{
    RESERVE(buffer->ctx, buffer->text, buffer->length + n + 1);
    memcpy(buffer->text + buffer->length, bytes, n);
    buffer->length += n;
    buffer->text[buffer->length] = '\0';
}

void text_append(TextBuffer *buffer, const char *text)
{
    text_append_bytes(buffer, text, strlen(text));
}

void text_append_item(TextBuffer *buffer, const char *separator, const char *text)
{
    if (buffer->length > 0)
        text_append(buffer, separator);
    text_append(buffer, text);
}
