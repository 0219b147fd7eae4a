#include "store/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define DIRECTORY_MODE 0755
#define FILE_MODE 0644
/* One name for all, so that crashes leave no more than one behind. */
#define TEMPORARY_NAME "writing.tmp"

static void close_descriptor(const int *fd)
{
	if (*fd >= 0)
		close(*fd);
}

static int open_directory(const char *directory)
{
	int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

static int make_directories(const char *directory, unsigned *n_made)
{
	char path[PATH_MAX];
	size_t length = strlen(directory);
	int r = length < sizeof(path) ? 0 : -ENAMETOOLONG;

	for (size_t end = 1; end <= length && r >= 0; end++) {
		if (end < length && directory[end] != '/')
			continue;
		snprintf(path, sizeof(path), "%.*s", (int)end, directory);
		if (mkdir(path, DIRECTORY_MODE) == 0)
			(*n_made)++;
		else if (errno != EEXIST)
			r = -errno;
	}
	return r;
}

int disk_lock(const char *directory, unsigned *n_made)
{
	int r = make_directories(directory, n_made);
	int fd = r < 0 ? r : open_directory(directory);

	/* The lock is on the directory itself, which works on a read-only disk too. Some file systems have none. */
	if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
		close(fd);
		return -EBUSY;
	}
	return fd;
}

void disk_sync_parents(const char *directory, unsigned count)
{
	int fd = count ? open_directory(directory) : -1;

	for (; count > 0 && fd >= 0; count--) {
		CLEANUP(close_descriptor) int child = fd;

		fd = openat(child, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
		if (fd >= 0)
			fsync(fd);
	}
	close_descriptor(&fd);
}

bool disk_is_locked_by(const char *directory, int lock_fd)
{
	struct stat named, locked;

	/* A disk that merely fails to answer is no reason to give up the lock. */
	if (stat(directory, &named) < 0)
		return errno != ENOENT && errno != ENOTDIR;
	return fstat(lock_fd, &locked) == 0 && named.st_dev == locked.st_dev && named.st_ino == locked.st_ino;
}

bool disk_has(const char *directory, const char *name)
{
	CLEANUP(close_descriptor) int fd = open_directory(directory);

	return fd >= 0 && faccessat(fd, name, F_OK, 0) == 0;
}

static int read_all(int fd, struct bytes *bytes)
{
	while (bytes->size < bytes->capacity) {
		ssize_t n = read(fd, bytes->data + bytes->size, bytes->capacity - bytes->size);

		if (n == 0)
			break;
		if (n < 0 && errno != EINTR)
			return -errno;
		bytes->size += (size_t)MAX(n, 0);
	}
	return 0;
}

int disk_read(const char *directory, const char *name, size_t most, struct bytes *ret)
{
	CLEANUP(close_descriptor) int parent = open_directory(directory);
	struct stat status;

	if (parent < 0)
		return parent;

	/* Without O_NONBLOCK, a FIFO of that name would hold up the start for ever. */
	CLEANUP(close_descriptor) int fd = openat(parent, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0 || fstat(fd, &status) < 0)
		return -errno;
	if (!S_ISREG(status.st_mode))
		return -EBADMSG;

	struct bytes bytes = { .capacity = (size_t)MIN((uint64_t)status.st_size, most) };

	bytes.data = malloc(bytes.capacity + 1);
	int r = bytes.data ? read_all(fd, &bytes) : -ENOMEM;

	if (r < 0)
		bytes_release(&bytes);
	else
		*ret = bytes;
	return r;
}

static int write_and_sync(int fd, const struct bytes *bytes)
{
	for (size_t done = 0; done < bytes->size;) {
		ssize_t n = write(fd, bytes->data + done, bytes->size - done);

		if (n < 0 && errno != EINTR)
			return -errno;
		done += (size_t)MAX(n, 0);
	}
	return fsync(fd) < 0 ? -errno : 0;
}

static int write_temporary(int parent, const struct bytes *bytes)
{
	unlinkat(parent, TEMPORARY_NAME, 0);
	CLEANUP(close_descriptor)
	int fd = openat(parent, TEMPORARY_NAME, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, FILE_MODE);

	if (fd < 0)
		return -errno;
	/* Otherwise each retry would wear a full card with the part that still fits. */
	if (fallocate(fd, 0, 0, (off_t)bytes->size) < 0 && (errno == ENOSPC || errno == EDQUOT))
		return -errno;
	return write_and_sync(fd, bytes);
}

static int replace(int parent, struct disk_step *step, const struct bytes *bytes)
{
	int r = write_temporary(parent, bytes);

	if (r >= 0 && step->aside[0]) {
		if (renameat(parent, step->name, parent, step->aside) < 0 && errno != ENOENT)
			r = -errno;
		else
			step->aside[0] = '\0';
	}
	if (r >= 0 && renameat(parent, TEMPORARY_NAME, parent, step->name) < 0)
		r = -errno;
	if (r < 0) {
		unlinkat(parent, TEMPORARY_NAME, 0);
		return r;
	}
	/* EINVAL: this file system cannot sync a directory. */
	return fsync(parent) < 0 && errno != EINVAL ? -errno : 0;
}

static int append(int parent, const char *name, const struct bytes *bytes)
{
	CLEANUP(close_descriptor) int fd = openat(parent, name, O_WRONLY | O_APPEND | O_NONBLOCK | O_CLOEXEC);

	return fd < 0 ? -errno : write_and_sync(fd, bytes);
}

int disk_run(const char *directory, struct job *job)
{
	CLEANUP(close_descriptor) int parent = job->bytes.failed ? -ENOMEM : open_directory(directory);
	int r = MIN(parent, 0);

	for (struct disk_step *step = job->steps; step < job->steps + job->n_steps && r >= 0; step++) {
		if (step->action == DISK_REPLACE)
			r = replace(parent, step, &job->bytes);
		else if (step->action == DISK_APPEND)
			r = append(parent, step->name, &job->bytes);
		else if (unlinkat(parent, step->name, 0) < 0 && errno != ENOENT && errno != EISDIR)
			r = -errno;
	}
	return r;
}

void aside_name(char aside[FILE_NAME_SIZE], const char *name, uint32_t newer_version)
{
	if (newer_version)
		snprintf(aside, FILE_NAME_SIZE, "%s.v%u", name, newer_version);
	else
		snprintf(aside, FILE_NAME_SIZE, "%s.damaged", name);
}
