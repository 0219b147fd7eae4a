#include "publish/ticker.h"

#include <time.h>

/* sd-event's own default is 250 ms. */
#define ACCURACY_US 1000

static uint64_t now_us(struct ticker *ticker)
{
	uint64_t now = 0;

	sd_event_now(sd_event_source_get_event(ticker->source), CLOCK_MONOTONIC, &now);
	return now;
}

static void arm(struct ticker *ticker, uint64_t at_us)
{
	sd_event_source_set_time(ticker->source, at_us);
	sd_event_source_set_enabled(ticker->source, SD_EVENT_ONESHOT);
}

/* On multiples of the period, so that tickers share their wake-ups and missed periods are not made up for. */
static void arm_for_next_period(struct ticker *ticker)
{
	arm(ticker, (now_us(ticker) / ticker->period_us + 1) * ticker->period_us);
}

static int on_time(sd_event_source *source UNUSED, uint64_t due_us UNUSED, void *userdata)
{
	struct ticker *ticker = userdata;

	if (ticker->period_us)
		arm_for_next_period(ticker);
	ticker->tick(ticker->userdata);
	return 0;
}

int ticker_init(struct ticker *ticker, sd_event *loop, void (*tick)(void *userdata), void *userdata)
{
	*ticker = (struct ticker){ .tick = tick, .userdata = userdata };
	return sd_event_add_time(loop, &ticker->source, CLOCK_MONOTONIC, NEVER_US, ACCURACY_US, on_time, ticker);
}

void ticker_done(struct ticker *ticker)
{
	ticker->source = sd_event_source_disable_unref(ticker->source);
}

void ticker_every(struct ticker *ticker, uint32_t period_ms)
{
	ticker->period_us = MAX(period_ms, 1) * US_PER_MS;
	arm_for_next_period(ticker);
}

void ticker_once(struct ticker *ticker, uint32_t delay_ms)
{
	ticker->period_us = 0;
	arm(ticker, now_us(ticker) + delay_ms * US_PER_MS);
}

void ticker_stop(struct ticker *ticker)
{
	sd_event_source_set_enabled(ticker->source, SD_EVENT_OFF);
}
