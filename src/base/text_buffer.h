/* A growing string in context memory. */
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
