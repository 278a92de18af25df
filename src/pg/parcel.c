/* A parcel is a count, an address for each pointer in the order of the walk, and then the copied bytes. */
#include "pg/parcel.h"

#define ALIGNED(bytes) TYPEALIGN(64, bytes)
#define WORTH_A_SEARCH 65536 /* bytes, from which an array that is listed twice is copied once */

typedef struct {
    size_t n_addresses;
    SharedAddress addresses[]; /* with no segment, an offset among the copied bytes */
} Label;

typedef struct {
    void *source;
    size_t bytes;
    SharedAddress address;
    bool to_copy;
} Item;

struct PackingList {
    Share share; /* first, so that a visit finds the rest */
    DtrContext *ctx;
    const SharedMemory *memory;
    Item *items;
    size_t n_items, capacity, copied_bytes;
};

typedef struct {
    Share share;
    DtrContext *ctx;
    char *parcel;
    size_t next;
} Unpacking;

static size_t label_size(size_t n_addresses)
{
    return ALIGNED(sizeof(Label) + n_addresses * sizeof(SharedAddress));
}

static void walk(Share *share, DtrTasks *tasks)
{
    share->visit(share, &tasks->outputs, (size_t)tasks->n_tasks * tasks->output_size, false);
    share->visit(share, &tasks->job, tasks->kind->job_size, true);
    tasks->kind->share(share, tasks->job);
}

static bool find_earlier_copy(const PackingList *list, Item *item)
{
    for (size_t i = 0; item->bytes >= WORTH_A_SEARCH && i < list->n_items; i++)
        if (list->items[i].source == item->source && list->items[i].bytes >= item->bytes) {
            item->address = list->items[i].address;
            return true;
        }
    return false;
}

static void list_item(Share *share, void *pointer_field, size_t bytes, bool holds_pointers)
{
    PackingList *list = (PackingList *)share;
    Item item = {.source = *(void **)pointer_field, .bytes = bytes};
    if (!item.source)
        return;
    if (!shared_memory_locate(list->memory, item.source, &item.address) && !find_earlier_copy(list, &item)) {
        item.address = (SharedAddress){DSM_HANDLE_INVALID, list->copied_bytes};
        item.to_copy = true;
        list->copied_bytes += ALIGNED(bytes);
    }
    if (list->n_items == list->capacity) {
        list->capacity = 2 * list->capacity + 64;
        list->items = context_resize(list->ctx, list->items, list->capacity, sizeof(Item));
    }
    list->items[list->n_items++] = item;
}

PackingList *parcel_plan(DtrContext *ctx, const SharedMemory *memory, const DtrTasks *tasks)
{
    PackingList *list = NEW(ctx, PackingList, 1);
    *list = (PackingList){.share = {list_item}, .ctx = ctx, .memory = memory};
    DtrTasks walked = *tasks;
    walk(&list->share, &walked);
    return list;
}

size_t parcel_size(const PackingList *list)
{
    return label_size(list->n_items) + list->copied_bytes;
}

void *parcel_pack(DtrContext *ctx, const PackingList *list, char *parcel)
{
    Label *label = (Label *)parcel;
    char *copies = parcel + label_size(list->n_items);
    label->n_addresses = list->n_items;
    for (size_t i = 0; i < list->n_items; i++) {
        const Item *item = &list->items[i];
        label->addresses[i] = item->address;
        if (item->to_copy)
            memcpy(copies + item->address.offset, item->source, item->bytes);
        context_poll(ctx);
    }
    const Item *outputs = &list->items[0];
    return outputs->to_copy ? copies + outputs->address.offset : outputs->source;
}

static void unpack_item(Share *share, void *pointer_field, size_t bytes, bool holds_pointers)
{
    Unpacking *unpacking = (Unpacking *)share;
    const Label *label = (const Label *)unpacking->parcel;
    void **pointer = pointer_field;
    if (!*pointer)
        return;
    if (unpacking->next == label->n_addresses)
        elog(ERROR, "a worker found more pointers in its job than the leader did");

    SharedAddress address = label->addresses[unpacking->next++];
    void *found = address.segment == DSM_HANDLE_INVALID
                      ? unpacking->parcel + label_size(label->n_addresses) + address.offset
                      : shared_memory_attach(address);
    *pointer = holds_pointers ? context_copy(unpacking->ctx, found, bytes, 1) : found;
}

void parcel_unpack(DtrContext *ctx, char *parcel, DtrTasks *tasks)
{
    Unpacking unpacking = {.share = {unpack_item}, .ctx = ctx, .parcel = parcel};
    walk(&unpacking.share, tasks);
    if (unpacking.next != ((const Label *)parcel)->n_addresses)
        elog(ERROR, "a worker found fewer pointers in its job than the leader did");
}
