/* A hash table of texts with linear probing, and a radix sort of texts from their first bytes on. */
#include "records/labels.h"

#include <string.h>

#include "stats/sort.h"

#define FIRST_CAPACITY 16
/* As many bytes as a double holds exactly. */
#define SORT_KEY_BYTES 6
#define SMALL_RANGE 24

/* The hash of up to 8 bytes is one-to-one, so most ids are found without a look at their text. */
typedef struct LabelSlot {
    uint64_t hash;
    uint32_t length;
    int32_t label_plus_one;
} LabelSlot;

static uint64_t hash_of(Span text)
{
    uint64_t hash = 0;
    for (size_t start = 0; start < text.length; start += 8) {
        uint64_t word = 0;
        if (text.length - start >= sizeof word)
            memcpy(&word, text.bytes + start, sizeof word);
        else
            for (size_t i = start; i < text.length; i++)
                word = word << 8 | (unsigned char)text.bytes[i];
        hash = (hash ^ word) * UINT64_C(0x9E3779B97F4A7C15);
        hash = (hash ^ hash >> 32) * UINT64_C(0xD6E8FEB86659FD93);
        hash ^= hash >> 32;
    }
    return hash;
}

static void grow_slots(DtrContext *ctx, Labels *labels)
{
    size_t capacity = labels->capacity ? 2 * (size_t)labels->capacity : FIRST_CAPACITY;
    LabelSlot *slots = NEW(ctx, LabelSlot, 2 * capacity);
    size_t mask = 2 * capacity - 1;
    for (size_t old = 0; old < 2 * (size_t)labels->capacity; old++) {
        context_poll_at(ctx, (int64_t)old);
        if (labels->slots[old].label_plus_one == 0)
            continue;
        size_t at = labels->slots[old].hash & mask;
        while (slots[at].label_plus_one != 0)
            at = (at + 1) & mask;
        slots[at] = labels->slots[old];
    }
    context_free(ctx, labels->slots);
    labels->slots = slots;
    labels->start = context_resize(ctx, labels->start, capacity, sizeof(size_t));
    labels->capacity = (int32_t)capacity;
}

static void store_text(DtrContext *ctx, Labels *labels, Span text)
{
    size_t needed = labels->bytes_used + text.length + 1;
    RESERVE(ctx, labels->bytes, needed);
    memcpy(labels->bytes + labels->bytes_used, text.bytes, text.length);
    labels->start[labels->n++] = labels->bytes_used;
    labels->bytes_used = needed;
}

int32_t labels_add(DtrContext *ctx, Labels *labels, Span text)
{
    if (labels->n == labels->capacity)
        grow_slots(ctx, labels);
    uint64_t hash = hash_of(text);
    size_t mask = 2 * (size_t)labels->capacity - 1, at = hash & mask;
    for (; labels->slots[at].label_plus_one != 0; at = (at + 1) & mask) {
        const LabelSlot *slot = &labels->slots[at];
        if (slot->hash == hash && slot->length == text.length &&
            (text.length <= sizeof hash ||
             memcmp(labels_text(labels, slot->label_plus_one - 1), text.bytes, text.length) == 0))
            return slot->label_plus_one - 1;
    }
    store_text(ctx, labels, text);
    labels->slots[at] = (LabelSlot){hash, (uint32_t)text.length, labels->n};
    return labels->n - 1;
}

const char *labels_text(const Labels *labels, int32_t label)
{
    return labels->bytes + labels->start[label];
}

/* A stretch of the order whose texts agree in their first `depth` bytes. */
typedef struct {
    int32_t start, n;
    size_t depth;
} Range;

typedef struct {
    const char *const *texts;
    double *keys;
    int32_t *by_key, *before;
    Range *pending;
    int32_t n_pending;
} TextSort;

static void sort_by_insertion(const char *const *texts, int32_t *order, Range range)
{
    for (int32_t i = 1; i < range.n; i++) {
        int32_t moved = order[i], j = i;
        for (; j > 0 && strcmp(texts[order[j - 1]] + range.depth, texts[moved] + range.depth) > 0; j--)
            order[j] = order[j - 1];
        order[j] = moved;
    }
}

static double sort_key(const char *text)
{
    int64_t key = 0;
    for (int i = 0; i < SORT_KEY_BYTES; i++) {
        key = key << 8 | (unsigned char)*text;
        text += *text != '\0';
    }
    return (double)key;
}

static void sort_by_next_bytes(DtrContext *ctx, TextSort *sort, int32_t *order, Range range)
{
    for (int32_t i = 0; i < range.n; i++) {
        context_poll_at(ctx, i);
        sort->before[i] = order[i];
        sort->keys[i] = sort_key(sort->texts[order[i]] + range.depth);
    }
    sort_order(ctx, sort->keys, range.n, sort->by_key);
    for (int32_t start = 0, end = 0; start < range.n; start = end) {
        double key = sort->keys[sort->by_key[start]];
        for (; end < range.n && sort->keys[sort->by_key[end]] == key; end++)
            order[end] = sort->before[sort->by_key[end]];
        bool texts_go_on = ((int64_t)key & 0xFF) != 0;
        if (end - start > 1 && texts_go_on)
            sort->pending[sort->n_pending++] =
                (Range){range.start + start, end - start, range.depth + SORT_KEY_BYTES};
    }
}

void labels_order(DtrContext *ctx, const char *const *texts, int32_t n, int32_t *order)
{
    DtrMark mark = context_mark(ctx);
    TextSort sort = {.texts = texts,
                     .keys = NEW(ctx, double, n),
                     .by_key = NEW(ctx, int32_t, n),
                     .before = NEW(ctx, int32_t, n),
                     .pending = NEW(ctx, Range, n / 2 + 1)};
    for (int32_t i = 0; i < n; i++)
        order[i] = i;
    sort.pending[sort.n_pending++] = (Range){0, n, 0};
    while (sort.n_pending > 0) {
        context_poll(ctx);
        Range range = sort.pending[--sort.n_pending];
        if (range.n <= SMALL_RANGE)
            sort_by_insertion(texts, order + range.start, range);
        else
            sort_by_next_bytes(ctx, &sort, order + range.start, range);
    }
    context_release(ctx, mark);
}
