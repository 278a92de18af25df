/* Distinct texts, numbered in the order that they were first seen. A zeroed Labels is empty. */
#pragma once

#include "records/field.h"

typedef struct {
    int32_t n, capacity;
    size_t *start;
    char *bytes;
    size_t bytes_used;
    struct LabelSlot *slots; /* twice the capacity, a power of two */
} Labels;

/* The text's number. The text holds no zero byte, and there are fewer than 2^30. */
int32_t labels_add(DtrContext *ctx, Labels *labels, Span text);
/* Valid until the next labels_add. */
const char *labels_text(const Labels *labels, int32_t label);
/* Fills `order` so that texts[order[i]] ascends byte by byte, in time linear in the bytes. */
void labels_order(DtrContext *ctx, const char *const *texts, int32_t n, int32_t *order);
