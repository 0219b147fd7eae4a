/* Between the two halves of the preloaded library. */
#pragma once

#include "protocol.h"

#define SHIM_PATH_SIZE 256

/* A descriptor that stands for one of the rig's devices. Like a port, it is used by one thread at a time. */
struct shim_device {
	bool used;
	int connection;
	uint64_t message_end_us;
	char path[SHIM_PATH_SIZE];
};

/* These return a negative errno on failure. */
int shim_connect(const char *path);
void shim_disconnect(int connection);
/* `payload` goes out and is overwritten with the reply. */
int shim_call(int connection, struct rig_request request, void *payload, size_t capacity);
/* Opens the pipe for a line's edges, and returns it as the descriptor of `connection`. */
int shim_open_line(int line, int connection);

int shim_ioctl(struct shim_device *device, uint32_t code, void *argument);
