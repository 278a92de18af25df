/* Large arrays are filled faster, and read faster at random, on the kernel's large pages. */
#ifndef DTR_LARGE_PAGES_H
#define DTR_LARGE_PAGES_H

#include <stddef.h>

/* Asks for them, before the block is first written. Does nothing for a small block, or where there are none.
 */
void large_pages_advise(void *block, size_t bytes);

#endif
