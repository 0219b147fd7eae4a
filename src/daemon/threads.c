#include "daemon/threads.h"

#include <errno.h>
#include <link.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>

#define JOIN_STEP_MS 10

static int create(pthread_t *thread, enum thread_priority priority, void *(*run)(void *), void *argument)
{
	pthread_attr_t attributes;

	pthread_attr_init(&attributes);
	if (priority != PRIORITY_NORMAL) {
		pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
		pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
		pthread_attr_setschedparam(&attributes, &(struct sched_param){ .sched_priority = (int)priority });
	}

	int r = pthread_create(thread, &attributes, run, argument);

	pthread_attr_destroy(&attributes);
	return -r;
}

int thread_start(pthread_t *thread, const char *name, enum thread_priority priority, void *(*run)(void *),
		 void *argument)
{
	int r = create(thread, priority, run, argument);
	bool demoted = r < 0 && priority != PRIORITY_NORMAL;

	if (demoted)
		r = create(thread, PRIORITY_NORMAL, run, argument);
	if (r < 0)
		return r;

	pthread_setname_np(*thread, name);
	return demoted;
}

/* In steps, because the timed join goes by the wall clock, which may be set back meanwhile. */
bool thread_join(pthread_t thread, unsigned timeout_ms)
{
	for (unsigned waited_ms = 0; pthread_tryjoin_np(thread, NULL) == EBUSY; waited_ms += JOIN_STEP_MS) {
		if (waited_ms >= timeout_ms)
			return false;
		nanosleep(&(struct timespec){ .tv_nsec = JOIN_STEP_MS * 1000000L }, NULL);
	}
	return true;
}

/* The code that runs for the first time in a trip is ours or libgpiod's. */
static int lock_code(struct dl_phdr_info *object, UNUSED size_t size, UNUSED void *unused)
{
	if (object->dlpi_name[0] && !strstr(object->dlpi_name, "libgpiod"))
		return 0;

	for (const ElfW(Phdr) *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++)
		if (segment->p_type == PT_LOAD && !(segment->p_flags & PF_W))
			mlock((const void *)(object->dlpi_addr + segment->p_vaddr), segment->p_memsz);
	return 0;
}

void lock_memory(void)
{
	struct rlimit limit;

	/* Under a finite limit, locking future mappings would make a later thread's stack fail. */
	if (getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY)
		mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
	dl_iterate_phdr(lock_code, NULL);
}
