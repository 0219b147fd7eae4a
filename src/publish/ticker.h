/* A timer on the service loop, for once or for every period. */
#pragma once

#include <systemd/sd-event.h>

#include "bmsd/base.h"

struct ticker {
	sd_event_source *source;
	uint64_t period_us; /* 0 for once */
	void (*tick)(void *userdata);
	void *userdata;
};

/* It starts stopped, and must not move in memory. */
int ticker_init(struct ticker *ticker, sd_event *loop, void (*tick)(void *userdata), void *userdata);
void ticker_done(struct ticker *ticker);

void ticker_every(struct ticker *ticker, uint32_t period_ms);
void ticker_once(struct ticker *ticker, uint32_t delay_ms);
void ticker_stop(struct ticker *ticker);
