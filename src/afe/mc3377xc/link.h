/*
 * Register access over SPI or TPL. Reads and writes are queued and go out together. Nothing returns an error: a device
 * keeps the first thing that went wrong with it, and the link keeps the first failure of a port.
 */
#pragma once

#include "afe/driver.h"
#include "afe/mc3377xc/registers.h"

struct mc3377xc_link;

/* One chip, as the link sees it. */
struct mc3377xc_node {
	size_t position;
	uint8_t cid;
	int counter;
	const char *failure; /* words that follow "module N "; NULL while all is well, and the caller clears it */
	unsigned n_spoilt;   /* exchanges that failed, since the driver was opened */
	uint16_t registers[N_REGISTERS]; /* as last read */
};

int mc3377xc_link_open(const struct afe_context *context, struct mc3377xc_link **ret, struct error *error);
void mc3377xc_link_close(struct mc3377xc_link *link);

void mc3377xc_read(struct mc3377xc_link *link, struct mc3377xc_node *node, unsigned address, unsigned count);
void mc3377xc_write(struct mc3377xc_link *link, struct mc3377xc_node *node, unsigned address, unsigned value);
/* To every chip at once. On SPI that is an ordinary write to `first`. On TPL it is unconfirmed, like any write. */
void mc3377xc_write_all(struct mc3377xc_link *link, struct mc3377xc_node *first, unsigned address, unsigned value);
/* A write to all after which the chips answer no more: a reset, or sleep. It is sent at once. */
void mc3377xc_write_last(struct mc3377xc_link *link, unsigned address, unsigned value);
void mc3377xc_nop(struct mc3377xc_link *link, struct mc3377xc_node *node);
/* What is queued next follows at least this much later. */
void mc3377xc_wait(struct mc3377xc_link *link, uint32_t duration_us);
void mc3377xc_flush(struct mc3377xc_link *link);

/* Readies the transceiver, if there is one. */
int mc3377xc_link_enable(struct mc3377xc_link *link, struct error *error);
/* Sends the wake-up pattern, and waits until it has passed this many sleeping chips. */
void mc3377xc_link_wake(struct mc3377xc_link *link, size_t n_chips);
/* 0, or the failure of a port. */
int mc3377xc_link_status(const struct mc3377xc_link *link, struct error *error);
/* 0 unless the silence of the first chip is the transceiver's or a port's fault. */
int mc3377xc_link_diagnose(struct mc3377xc_link *link, struct error *error);
