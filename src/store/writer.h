/* The thread that writes, and what it makes of a disk that fails or stalls. */
#pragma once

#include <pthread.h>

#include "bmsd/error.h"
#include "store/disk.h"

struct moment {
	uint64_t now_us;
	bool closing; /* whatever is left is written, whatever the budget says */
	bool probing; /* a small write would show whether the disk has recovered */
};

/* Something that has files in the directory. Its functions are called with the writer's mutex held. */
struct part {
	/* Fills in the job and returns true if a write is due. */
	bool (*take)(struct part *part, const struct moment *moment, struct job *job);
	void (*done)(struct part *part, const struct moment *moment, const struct job *job, bool written);
	/* The directory is empty. */
	void (*start_over)(struct part *part);
};

#define N_PARTS 4

struct writer {
	/* Guards the parts too. Nobody holds it while waiting for the disk. */
	pthread_mutex_t mutex;
	pthread_cond_t wake, rested;
	pthread_t thread;
	char *directory;
	int lock_fd;
	bool was_locked;	     /* at some time in this run */
	bool vanished;		     /* and the state has not been written anew */
	bool check_due;		     /* whether the saved state is still in its place */
	unsigned n_new_directories;  /* that the thread has yet to sync */
	struct part *parts[N_PARTS]; /* the most important first, which is the state */
	void (*free_abandoned)(struct writer *writer);

	uint64_t now_us; /* as the last caller saw it: the thread itself reads no clock */
	bool running, called, busy, closing, finished, abandoned;
	uint64_t busy_since_us;
	bool failed, slow; /* the last job */
	uint64_t retry_at_us, retry_after_us;
	struct error problem; /* the first cause, until all is well again */
};

/* Locks the directory, which may be NULL. Only -EBUSY and -ENOMEM are failures, and both need writer_release(). */
int writer_init(struct writer *writer, const char *directory, uint64_t now_us);
int writer_start(struct writer *writer);
void writer_release(struct writer *writer);

/* These three need the mutex. */
void writer_set_time(struct writer *writer, uint64_t now_us);
void writer_call(struct writer *writer);
/* For something that must not wait for the next retry. */
void writer_call_urgently(struct writer *writer);

/* False if it still has something to do after this long. */
bool writer_wait(struct writer *writer, unsigned timeout_ms);
/* Lets it write what is left. False if it hangs: it then calls free_abandoned() should it ever come back. */
bool writer_stop(struct writer *writer, unsigned timeout_ms);
