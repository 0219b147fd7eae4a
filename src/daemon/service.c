/* The service loop: passes the control loop's news to the store and the publishers, and minds signals and systemd. */
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "bmsd/log.h"
#include "daemon/daemon.h"

#define HOUSEKEEPING_US US_PER_S
#define HOUSEKEEPING_SLACK_US (50 * US_PER_MS)
/* The unit's TimeoutStopSec. It counts from the last control cycle, so that a ramp-down of any length fits. */
#define STOP_TIMEOUT_US (15 * US_PER_S)

/* A latch is announced only once it is on the disk, so that nobody learns of one that a crash then loses. */
#define LONGEST_HOLD_US US_PER_S
#define HOLD_POLL_US (2 * US_PER_MS)

bool service_order(struct daemon *daemon, const struct order *order)
{
	if (!queue_push(&daemon->channel.orders, order))
		return false;

	bell_ring(daemon->channel.control_bell);
	return true;
}

void service_warn(struct publish_host *host, enum fault_code code, const char *detail)
{
	struct order order = { .kind = ORDER_WARNING, .warning = code };

	snprintf(order.detail, sizeof(order.detail), "%s", detail ? detail : "");
	service_order(CONTAINER_OF(host, struct daemon, host), &order);
}

static void save_memory(struct daemon *daemon, uint64_t now_us)
{
	if (!latest_advance(&daemon->channel.memories))
		return;

	const struct saved_memory *saved = latest_value(&daemon->channel.memories);
	bool urgent = saved->serial != daemon->saved_serial;

	store_save(daemon->host.store, saved->memory, urgent);
	daemon->saved_serial = saved->serial;
	if (urgent && !daemon->hold_until_us)
		daemon->hold_until_us = now_us + LONGEST_HOLD_US;
}

static bool must_hold(struct daemon *daemon, uint64_t now_us)
{
	if (now_us < daemon->hold_until_us && !daemon->storage_problem.text[0] && !store_settled(daemon->host.store)) {
		sd_event_source_set_time(daemon->hold_timer, now_us + HOLD_POLL_US);
		sd_event_source_set_enabled(daemon->hold_timer, SD_EVENT_ONESHOT);
		return true;
	}
	daemon->hold_until_us = 0;
	return false;
}

static void show(struct daemon *daemon, const struct snapshot *newest)
{
	if (newest->now_us == daemon->shown->now_us && newest->change_serial == daemon->shown->change_serial)
		return;

	if (newest->summary.state != daemon->shown->summary.state)
		sd_notifyf(0, "STATUS=%s%s", pack_state_name(newest->summary.state), daemon->sim ? " (simulated)" : "");
	snapshot_copy(daemon->shown, newest);
	store_bound_energy(daemon->host.store, daemon->shown);
}

/* Limits never wait for the disk: where there is no switch, they are all that stops the current. */
static void steer(struct daemon *daemon, const struct snapshot *newest)
{
	const struct operating_limits *limits = &newest->summary.limits;

	if (daemon->sim)
		sim_set_limits(daemon->sim, limits->charge_voltage_v, limits->charge_current_a,
			       limits->discharge_current_a);
	for (size_t i = 0; newest->change_serial != daemon->steered_serial && i < daemon->n_publishers; i++)
		if (daemon->publishers[i]->steer)
			daemon->publishers[i]->steer(daemon->publishers[i]);
	daemon->steered_serial = newest->change_serial;
}

static void pass_on(struct daemon *daemon, size_t n_notices)
{
	uint64_t serial_before = daemon->shown->change_serial;
	struct notice notice;

	show(daemon, latest_value(&daemon->channel.snapshots));
	for (size_t i = 0; daemon->shown->change_serial != serial_before && i < daemon->n_publishers; i++)
		if (daemon->publishers[i]->changed)
			daemon->publishers[i]->changed(daemon->publishers[i]);

	for (; n_notices > 0 && queue_pop(&daemon->channel.notices, &notice); n_notices--) {
		if (notice.ticket)
			requests_take_answer(notice.ticket, &notice.result);
		else
			events_from_core(daemon, &notice.event);
	}
}

void service_take_news(struct daemon *daemon)
{
	struct control_channel *channel = &daemon->channel;
	uint64_t now_us = clock_now_us(daemon->clock);
	bool finished = atomic_load(&channel->finished);
	size_t n_notices = queue_length(&channel->notices);

	if (latest_advance(&channel->snapshots)) {
		steer(daemon, latest_value(&channel->snapshots));
		store_record(daemon->host.store, latest_value(&channel->snapshots));
	}
	save_memory(daemon, now_us);
	requests_advance(daemon);
	if (must_hold(daemon, now_us))
		return;

	pass_on(daemon, n_notices);
	if (finished)
		sd_event_exit(daemon->host.loop, 0);
}

static int on_bell(UNUSED sd_event_source *source, int fd, UNUSED uint32_t events, void *daemon)
{
	bell_answer(fd);
	service_take_news(daemon);
	return 0;
}

static int on_hold_timer(UNUSED sd_event_source *source, UNUSED uint64_t due_us, void *daemon)
{
	service_take_news(daemon);
	return 0;
}

static void watch_storage(struct daemon *daemon)
{
	struct error cause = { "" };
	bool problem = store_problem(daemon->host.store, &cause);

	if (!problem)
		cause.text[0] = '\0';
	if (strcmp(cause.text, daemon->storage_problem.text) != 0)
		service_warn(&daemon->host, FAULT_STORAGE, problem ? cause.text : NULL);
	daemon->storage_problem = cause;
	state_note_keep(daemon, store_has_vanished(daemon->host.store));
}

/* Not sd-event's own feeding, which would go on merely because this loop turns. */
static void feed_watchdog(struct daemon *daemon)
{
	unsigned long cycles = atomic_load(&daemon->channel.cycles);

	/* Between slow scans the control loop has nothing to do, so it is asked for a cycle to show that it lives. */
	if (cycles == daemon->fed_cycles)
		bell_ring(daemon->channel.control_bell);
	else if (daemon->stopping)
		sd_notifyf(0, "WATCHDOG=1\nEXTEND_TIMEOUT_USEC=%" PRIu64, STOP_TIMEOUT_US);
	else
		sd_notify(0, "WATCHDOG=1");
	daemon->fed_cycles = cycles;
}

static int on_housekeeping(sd_event_source *source, UNUSED uint64_t due_us, void *userdata)
{
	struct daemon *daemon = userdata;

	feed_watchdog(daemon);
	watch_storage(daemon);
	lines_reopen(daemon->lines);
	reload_free_retired(daemon);
	requests_advance(daemon);
	sd_event_source_set_enabled(source, SD_EVENT_ONESHOT);
	return sd_event_source_set_time_relative(source, daemon->housekeeping_us);
}

static int on_stop_signal(UNUSED sd_event_source *source, UNUSED const struct signalfd_siginfo *signal, void *userdata)
{
	struct daemon *daemon = userdata;

	if (daemon->stopping)
		return 0;

	sd_notify(0, "STOPPING=1");
	/* Tickets cannot fill the queue, so there is room. */
	daemon->stopping = service_order(daemon, &(struct order){ .kind = ORDER_SHUT_DOWN });
	return 0;
}

static void ignore_reply(UNUSED void *userdata, UNUSED const struct reply *reply)
{
}

static int on_hangup(UNUSED sd_event_source *source, const struct signalfd_siginfo *signal, void *userdata)
{
	struct daemon *daemon = userdata;
	struct request request = { .kind = REQUEST_RELOAD };

	snprintf(request.sender, sizeof(request.sender), "SIGHUP uid %u pid %u", signal->ssi_uid, signal->ssi_pid);
	requests_submit(&daemon->host, &request, ignore_reply, NULL);
	return 0;
}

int service_start(struct daemon *daemon)
{
	sd_event *loop = daemon->host.loop;
	uint64_t watchdog_us;

	daemon->housekeeping_us = HOUSEKEEPING_US;
	if (sd_watchdog_enabled(0, &watchdog_us) > 0)
		daemon->housekeeping_us = MIN(HOUSEKEEPING_US, watchdog_us / 4);

	int r = sd_event_add_io(loop, NULL, daemon->channel.service_bell, EPOLLIN, on_bell, daemon);

	if (r >= 0)
		r = sd_event_add_time(loop, &daemon->hold_timer, CLOCK_BOOTTIME, NEVER_US, 1, on_hold_timer, daemon);
	if (r >= 0)
		r = sd_event_add_time_relative(loop, NULL, CLOCK_MONOTONIC, 0, HOUSEKEEPING_SLACK_US, on_housekeeping,
					       daemon);
	if (r >= 0)
		r = sd_event_add_signal(loop, NULL, SIGTERM, on_stop_signal, daemon);
	if (r >= 0)
		r = sd_event_add_signal(loop, NULL, SIGINT, on_stop_signal, daemon);
	return r < 0 ? r : sd_event_add_signal(loop, NULL, SIGHUP, on_hangup, daemon);
}
