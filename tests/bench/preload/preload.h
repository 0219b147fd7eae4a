/* What the preloaded libraries share. */
#pragma once

#include <dlfcn.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "bmsd/base.h"

#define EXPORTED __attribute__((visibility("default")))
#define AT_START __attribute__((constructor))
#define NS_PER_US UINT64_C(1000)
#define NS_PER_S UINT64_C(1000000000)
#define THREAD_NAME_SIZE 16

/* The function of that name which this library hides. */
#define NEXT(name) \
	__extension__({ \
		static __typeof__(name) *next_; \
		if (!next_) \
			next_ = (__typeof__(name) *)dlsym(RTLD_NEXT, #name); \
		next_; \
	})

static inline uint64_t to_ns(struct timespec time)
{
	return (uint64_t)time.tv_sec * NS_PER_S + (uint64_t)time.tv_nsec;
}

static inline struct timespec from_ns(uint64_t time_ns)
{
	return (struct timespec){ (time_t)(time_ns / NS_PER_S), (long)(time_ns % NS_PER_S) };
}

static inline uint64_t read_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return to_ns(now);
}

static inline bool thread_is(const char *name)
{
	char own[THREAD_NAME_SIZE] = "";

	prctl(PR_GET_NAME, own);
	return strcmp(own, name) == 0;
}

/* 64-bit counters in the file $BMSD_COUNTERS, where another process can read them at any time. */
static inline _Atomic uint64_t *map_counters(size_t count)
{
	const char *path = getenv("BMSD_COUNTERS");
	size_t size = count * sizeof(uint64_t);
	int fd = path ? open(path, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0644) : -1;
	void *counters = MAP_FAILED;

	if (fd >= 0 && ftruncate(fd, (off_t)size) == 0)
		counters = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (counters == MAP_FAILED)
		abort();
	close(fd);
	return counters;
}
