/* Sends the frames every period and on every change, and warns while they do not get out. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/log.h"
#include "bmsd/publish.h"
#include "publish/inverter/inverter.h"
#include "publish/ticker.h"

/* SMA forbids sending more often. */
#define SHORTEST_GAP_US (200 * US_PER_MS)

struct inverter {
	struct publisher publisher;
	struct publish_host *host;
	struct ticker ticker;
	int fd;
	uint64_t sent_us;
	struct error problem;
};

static uint64_t now_us(const struct inverter *inverter)
{
	uint64_t time_us = 0;

	sd_event_now(inverter->host->loop, CLOCK_BOOTTIME, &time_us);
	return time_us;
}

static bool is_on(struct inverter *inverter)
{
	return inverter->host->config(inverter->host)->inverter.enabled && !inverter->host->simulated;
}

static void set_problem(struct inverter *inverter, const struct error *problem)
{
	if (strcmp(problem->text, inverter->problem.text) != 0)
		inverter->host->warn(inverter->host, FAULT_INVERTER_LINK, problem->text[0] ? problem->text : NULL);
	inverter->problem = *problem;
}

static struct error send_frames(struct inverter *inverter)
{
	const struct config *config = inverter->host->config(inverter->host);
	const struct snapshot *snapshot = inverter->host->newest(inverter->host);
	struct can_frame frames[INVERTER_MAX_FRAMES];
	struct error problem = { "" };

	inverter->sent_us = now_us(inverter);
	struct inverter_report report =
		inverter_report(snapshot, config, inverter->sent_us - MIN(snapshot->now_us, inverter->sent_us));
	const char *misfit = inverter_misfit(&report, config->inverter.profile);

	if (misfit)
		error_set(&problem, 0, "%s", misfit);
	can_send(&inverter->fd, config->inverter.interface, frames, inverter_frames(&report, &config->inverter, frames),
		 &problem);
	return problem;
}

static void tick(void *userdata)
{
	struct inverter *inverter = userdata;
	struct error problem = send_frames(inverter);

	set_problem(inverter, &problem);
	ticker_once(&inverter->ticker, inverter->host->config(inverter->host)->inverter.period_ms);
}

static void steer(struct publisher *publisher)
{
	struct inverter *inverter = CONTAINER_OF(publisher, struct inverter, publisher);
	uint64_t since_us = now_us(inverter) - inverter->sent_us;

	if (!is_on(inverter))
		return;
	if (since_us >= SHORTEST_GAP_US)
		tick(inverter);
	else
		ticker_once(&inverter->ticker, (uint32_t)((SHORTEST_GAP_US - since_us) / US_PER_MS + 1));
}

static void reloaded(struct publisher *publisher)
{
	struct inverter *inverter = CONTAINER_OF(publisher, struct inverter, publisher);
	const struct inverter_config *config = &inverter->host->config(inverter->host)->inverter;

	can_close(&inverter->fd);
	if (config->enabled && inverter->host->simulated)
		log_message(LOG_NOTICE, "Nothing is sent on %s: a simulation opens no CAN interface",
			    config->interface);
	if (is_on(inverter)) {
		/* A whole period, so that at the start the first scan comes before an alarm about having none. */
		ticker_once(&inverter->ticker, config->period_ms);
		return;
	}
	ticker_stop(&inverter->ticker);
	set_problem(inverter, &(struct error){ "" });
}

static void release(struct publisher *publisher)
{
	struct inverter *inverter = CONTAINER_OF(publisher, struct inverter, publisher);

	/* The last snapshot has the limits at zero, and those are what the inverter should be left with. */
	if (inverter->fd >= 0)
		send_frames(inverter);
	can_close(&inverter->fd);
	ticker_done(&inverter->ticker);
	free(inverter);
}

int inverter_publisher_new(struct publish_host *host, struct publisher **ret)
{
	struct inverter *inverter = calloc(1, sizeof(*inverter));

	if (!inverter)
		return -ENOMEM;

	*inverter = (struct inverter){ { .steer = steer, .reloaded = reloaded, .free = release }, host, .fd = -1 };
	int r = ticker_init(&inverter->ticker, host->loop, tick, inverter);

	if (r < 0) {
		free(inverter);
		return r;
	}
	reloaded(&inverter->publisher);
	*ret = &inverter->publisher;
	return 0;
}
