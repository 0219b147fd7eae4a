/* The little that bmsd needs of libgpiod. gpio_v1.c and gpio_v2.c each implement it; a build has one of them. */
#pragma once

#include "bmsd/bus.h"

#define GPIO_CONSUMER "bmsd"
#define GPIO_LABEL_SIZE 33
/* The kernel queues this many edges for a line, so one read takes them all. */
#define GPIO_EDGE_QUEUE 16

/* An open chip, and at most one line requested from it. */
struct gpio_handle;

struct gpio_chip_facts {
	char label[GPIO_LABEL_SIZE];
	unsigned n_lines;
};

struct gpio_line_facts {
	char name[GPIO_LABEL_SIZE], consumer[GPIO_LABEL_SIZE];
};

int gpio_handle_open(const char *path, struct gpio_handle **ret, struct gpio_chip_facts *facts);
void gpio_handle_close(struct gpio_handle *handle);
int gpio_handle_describe(struct gpio_handle *handle, unsigned offset, struct gpio_line_facts *facts);
/* An output has its level from the first moment. */
int gpio_handle_request(struct gpio_handle *handle, unsigned offset, bool active_low, enum gpio_use use);

/* These act on the requested line and do not allocate. */
int gpio_handle_set(struct gpio_handle *handle, bool level);
int gpio_handle_get(struct gpio_handle *handle);
int gpio_handle_edge_fd(struct gpio_handle *handle);
/* Blocks unless an edge is pending. Returns how many it took. */
int gpio_handle_read_edges(struct gpio_handle *handle);
