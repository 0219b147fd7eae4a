/* Threads, their priority, and memory that stays in RAM. */
#pragma once

#include <pthread.h>

#include "bmsd/base.h"

/* SCHED_FIFO levels, below the 50 of threaded interrupt handlers, on which the buses depend. */
enum thread_priority { PRIORITY_NORMAL = 0, PRIORITY_CHAIN = 10, PRIORITY_CONTROL = 20 };

/* Falls back to normal priority where real time is not permitted, and then returns 1. */
int thread_start(pthread_t *thread, const char *name, enum thread_priority priority, void *(*run)(void *),
		 void *argument);
/* False if it is still running after this long. */
bool thread_join(pthread_t thread, unsigned timeout_ms);

/* So that a trip never waits for a page to come from a stalled disk. */
void lock_memory(void);
