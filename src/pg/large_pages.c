#include "postgres.h"

#include "pg/large_pages.h"

#include <sys/mman.h>
#include <unistd.h>

#define LEAST_BYTES ((size_t)4 << 20)

void large_pages_advise(void *block, size_t bytes)
{
#ifdef MADV_HUGEPAGE
    if (bytes < LEAST_BYTES)
        return;
    /* The pages at both ends are included, so that the block's mapping is not split and can still be grown.
     */
    size_t lead = (uintptr_t)block % (size_t)sysconf(_SC_PAGESIZE);
    (void)madvise((char *)block - lead, bytes + lead, MADV_HUGEPAGE);
#endif
}
