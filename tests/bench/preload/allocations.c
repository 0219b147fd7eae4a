/* Counts every call of the allocator, whichever library makes it, by the kind of thread that it is made on. */
#include <errno.h>
#include <malloc.h>

#include "preload.h"

enum { ON_CONTROL, ON_CHAIN, ON_OTHER, N_COUNTERS };

static _Atomic uint64_t *counters;

/* dlsym() allocates, so these go straight to the C library's own names. */
/* NOLINTBEGIN(bugprone-reserved-identifier, readability-inconsistent-declaration-parameter-name) */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *old);

AT_START static void start(void)
{
	counters = map_counters(N_COUNTERS);
}

static void count_call(void)
{
	if (counters)
		counters[thread_is("control") ? ON_CONTROL : thread_is("chain") ? ON_CHAIN : ON_OTHER]++;
}

EXPORTED void *malloc(size_t size)
{
	count_call();
	return __libc_malloc(size);
}

EXPORTED void *calloc(size_t count, size_t size)
{
	count_call();
	return __libc_calloc(count, size);
}

EXPORTED void *realloc(void *old, size_t size)
{
	count_call();
	return __libc_realloc(old, size);
}

EXPORTED void *memalign(size_t alignment, size_t size)
{
	count_call();
	return __libc_memalign(alignment, size);
}

EXPORTED void *aligned_alloc(size_t alignment, size_t size)
{
	return memalign(alignment, size);
}

EXPORTED int posix_memalign(void **ret, size_t alignment, size_t size)
{
	*ret = memalign(alignment, size);
	return *ret ? 0 : ENOMEM;
}

/* It takes the allocator's lock too. */
EXPORTED void free(void *old)
{
	if (old)
		count_call();
	__libc_free(old);
}
/* NOLINTEND(bugprone-reserved-identifier, readability-inconsistent-declaration-parameter-name) */
