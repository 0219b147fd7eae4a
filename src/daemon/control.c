#include "daemon/control.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <systemd/sd-event.h>

#include "daemon/threads.h"

/* A flood of commands gets this many into a cycle, so that it cannot stretch one. */
#define ORDERS_PER_CYCLE 4
#define IDLE_SNAPSHOT_US (500 * US_PER_MS)
#define REMEMBER_EVERY_US US_PER_S
/* More than estimation and the snapshot usually take, during which nothing is protected. */
#define PUBLISH_ROOM_US (2 * US_PER_MS)
#define WAKING_ROOM_US US_PER_MS

struct control {
	struct control_setup setup;
	struct core *core;
	pthread_t thread;
	sd_event *loop;
	sd_event_source *timer;
	struct core_inputs inputs;
	uint64_t tick_us, published_us, remembered_us;
	uint64_t unpublished_until_us; /* while scans wait for those of other chains; otherwise NEVER_US */
	size_t n_unpublished;
	uint64_t published_serial, remembered_serial;
	struct notice answers[ORDERS_PER_CYCLE];
	size_t n_answers;
	bool shutting_down;
};

static void carry_out(struct control *control, const struct order *order)
{
	struct notice answer = { .ticket = order->ticket };

	switch (order->kind) {
	case ORDER_COMMAND:
		core_command(control->core, &order->command, &answer.result);
		break;
	case ORDER_CONFIG:
		control->setup.config = order->config;
		core_set_config(control->core, order->config);
		break;
	case ORDER_WARNING:
		core_set_warning(control->core, order->warning, order->detail[0] ? order->detail : NULL);
		break;
	case ORDER_SHUT_DOWN:
		control->shutting_down = true;
		core_shut_down(control->core);
		break;
	}
	if (answer.ticket)
		control->answers[control->n_answers++] = answer;
}

static bool take_orders(struct control *control)
{
	struct control_channel *channel = control->setup.channel;
	struct order order;
	size_t taken = 0;

	for (; taken + control->n_answers < ORDERS_PER_CYCLE && queue_pop(&channel->orders, &order); taken++)
		carry_out(control, &order);
	if (taken && queue_length(&channel->orders))
		bell_ring(channel->control_bell);
	return taken;
}

static void take_scans(struct control *control)
{
	const struct crew *crew = control->setup.crew;

	for (const struct crew_member *member = crew->members; member < crew->members + crew->n_workers; member++) {
		const struct chain_scan *scan = worker_new_scan(member->worker);

		if (scan)
			core_take_scan(control->core, member->string, member->chain, scan);
		control->n_unpublished += scan != NULL;
	}
}

/* A chain whose alert line has just risen is scanned out of turn, to learn why. */
static void instruct_workers(struct control *control, bool tick, const struct core_inputs *before)
{
	const struct crew *crew = control->setup.crew;

	for (const struct crew_member *member = crew->members; member < crew->members + crew->n_workers; member++) {
		unsigned risen =
			control->inputs.strings[member->string].alerts & ~before->strings[member->string].alerts;

		worker_demand(member->worker, core_demand(control->core, member->string, member->chain),
			      tick || (risen & BIT(member->chain)));
	}
}

static void remember(struct control *control, uint64_t now_us)
{
	struct latest *memories = &control->setup.channel->memories;
	struct saved_memory *saved = latest_draft(memories);

	core_remember(control->core, saved->memory);
	saved->serial = control->remembered_serial = core_memory_serial(control->core);
	control->remembered_us = now_us;
	latest_publish(memories);
}

/* What does not fit waits in the core, or here, for a later cycle. */
static void post_notices(struct control *control)
{
	struct queue *notices = &control->setup.channel->notices;
	struct notice notice = { 0 };

	if (queue_length(notices) + control->n_answers <= notices->capacity) {
		for (size_t i = 0; i < control->n_answers; i++)
			queue_push(notices, &control->answers[i]);
		control->n_answers = 0;
	}
	while (queue_length(notices) < notices->capacity && core_next_event(control->core, &notice.event))
		queue_push(notices, &notice);
}

static void publish(struct control *control, uint64_t now_us)
{
	struct control_channel *channel = control->setup.channel;

	core_manage(control->core);
	if (core_memory_serial(control->core) != control->remembered_serial ||
	    now_us - control->remembered_us >= REMEMBER_EVERY_US)
		remember(control, now_us);

	snapshot_copy(latest_draft(&channel->snapshots), core_snapshot(control->core));
	latest_publish(&channel->snapshots);
	post_notices(control);
	control->published_us = now_us;
	control->n_unpublished = 0;
	control->unpublished_until_us = NEVER_US;
	control->published_serial = core_snapshot(control->core)->change_serial;
	bell_ring(channel->service_bell);
}

/*
 * Each scan is protected against as it comes, but estimation and the snapshot cover the whole pack and so are done once
 * for all chains. They also let a deadline that is about to fall due go first. Neither wait outlasts the period.
 */
static bool scans_are_ripe(struct control *control, uint64_t now_us)
{
	uint64_t longest_us = control->setup.config->scan_period_ms * US_PER_MS / 4;

	if (!control->n_unpublished)
		return false;
	if (control->unpublished_until_us == NEVER_US)
		control->unpublished_until_us = MIN(now_us + longest_us, control->tick_us - PUBLISH_ROOM_US);
	return now_us >= control->unpublished_until_us || (control->n_unpublished >= control->setup.crew->n_workers &&
							   core_deadline_us(control->core) > now_us + PUBLISH_ROOM_US);
}

/* The schedule is fixed: a late cycle does not move the next, and missed ones are not made up for. */
static bool is_tick(struct control *control, uint64_t now_us)
{
	uint64_t period_us = control->setup.config->scan_period_ms * US_PER_MS;

	if (now_us < control->tick_us)
		return false;

	control->tick_us += ((now_us - control->tick_us) / period_us + 1) * period_us;
	return true;
}

/*
 * A delay counts from the start of a scan and is often a multiple of the period, so trips tend to fall due just as the
 * workers are being woken. The scans then wait for that moment.
 */
static uint64_t next_cycle_us(const struct control *control)
{
	uint64_t deadline_us = core_deadline_us(control->core);
	uint64_t at_us = deadline_us < control->tick_us + WAKING_ROOM_US ? deadline_us : control->tick_us;

	return MIN(at_us, control->unpublished_until_us);
}

static int cycle(struct control *control, bool edges)
{
	struct core_inputs before = control->inputs;

	take_scans(control);
	bool ordered = take_orders(control);
	/* The time is read first, so that no input is older than the moment it is judged at. */
	uint64_t now_us = clock_now_us(control->setup.clock);
	bool tick = is_tick(control, now_us);

	lines_read(control->setup.lines, edges, &control->inputs);
	core_take_inputs(control->core, &control->inputs);
	core_protect(control->core, now_us);
	lines_drive(control->setup.lines, control->core);
	instruct_workers(control, tick, &before);

	if (tick) {
		lines_toggle_heartbeat(control->setup.lines);
		atomic_fetch_add(&control->setup.channel->cycles, 1);
	}
	if (ordered || core_snapshot(control->core)->change_serial != control->published_serial ||
	    scans_are_ripe(control, now_us) || now_us - control->published_us >= IDLE_SNAPSHOT_US)
		publish(control, now_us);

	if (control->shutting_down && core_all_open(control->core))
		return sd_event_exit(control->loop, 0);
	return sd_event_source_set_time(control->timer, next_cycle_us(control));
}

static int on_timer(UNUSED sd_event_source *source, UNUSED uint64_t due_us, void *control)
{
	return cycle(control, false);
}

static int on_bell(UNUSED sd_event_source *source, int fd, UNUSED uint32_t events, void *control)
{
	bell_answer(fd);
	return cycle(control, false);
}

static int on_edge(UNUSED sd_event_source *source, UNUSED int fd, UNUSED uint32_t events, void *control)
{
	return cycle(control, true);
}

static void *run(void *argument)
{
	struct control *control = argument;

	prctl(PR_SET_TIMERSLACK, 1UL);
	sd_event_loop(control->loop);

	remember(control, clock_now_us(control->setup.clock));
	atomic_store(&control->setup.channel->finished, true);
	bell_ring(control->setup.channel->service_bell);
	return NULL;
}

/* A source that fails ends the loop, and with it the daemon, where sd-event would quietly go on without it. */
static int watch_fd(struct control *control, int fd, sd_event_io_handler_t handler)
{
	CLEANUP(sd_event_source_unrefp) sd_event_source *source = NULL;
	int r = sd_event_add_io(control->loop, &source, fd, EPOLLIN, handler, control);

	if (r >= 0)
		r = sd_event_source_set_exit_on_failure(source, true);
	return r < 0 ? r : sd_event_source_set_floating(source, true);
}

static int build_loop(struct control *control)
{
	int r = sd_event_new(&control->loop);

	/* An accuracy of 0 would mean 250 ms. */
	if (r >= 0)
		r = sd_event_add_time(control->loop, &control->timer, CLOCK_BOOTTIME, control->tick_us, 1, on_timer,
				      control);
	if (r >= 0)
		r = sd_event_source_set_enabled(control->timer, SD_EVENT_ON);
	if (r >= 0)
		r = sd_event_source_set_exit_on_failure(control->timer, true);
	if (r >= 0)
		r = watch_fd(control, control->setup.channel->control_bell, on_bell);
	return r < 0 ? r : watch_fd(control, lines_edge_fd(control->setup.lines), on_edge);
}

static void release(struct control *control)
{
	sd_event_source_unref(control->timer);
	sd_event_unref(control->loop);
	core_free(control->core);
	free(control);
}

int control_start(const struct control_setup *setup, struct control **ret)
{
	struct control *control = calloc(1, sizeof(*control));

	if (!control)
		return -ENOMEM;

	control->setup = *setup;
	control->tick_us = clock_now_us(setup->clock);
	control->unpublished_until_us = NEVER_US;
	int r = core_new(setup->config, setup->memory, control->tick_us, &control->core);

	if (r >= 0)
		r = build_loop(control);
	if (r >= 0)
		r = thread_start(&control->thread, "control", PRIORITY_CONTROL, run, control);
	if (r < 0) {
		release(control);
		return r;
	}
	*ret = control;
	return r;
}

void control_free(struct control *control)
{
	if (!control)
		return;

	pthread_join(control->thread, NULL);
	release(control);
}
