#include "daemon/control.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <systemd/sd-event.h>

#include "bmsd/schedule.h"
#include "daemon/threads.h"

/* A flood of commands gets this many into a cycle, so that it cannot stretch one. */
#define ORDERS_PER_CYCLE 4

struct control {
	struct control_setup setup;
	struct core *core;
	pthread_t thread;
	sd_event *loop;
	sd_event_source *timer;
	struct core_inputs inputs;
	struct schedule schedule;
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
		control->schedule.n_unpublished += scan != NULL;
	}
}

static void instruct_workers(struct control *control, bool tick, const struct core_inputs *before)
{
	const struct crew *crew = control->setup.crew;

	for (const struct crew_member *member = crew->members; member < crew->members + crew->n_workers; member++) {
		bool alerted = schedule_alert_rose(before, &control->inputs, member->string, member->chain);

		worker_demand(member->worker, core_demand(control->core, member->string, member->chain),
			      tick || alerted);
	}
}

static void remember(struct control *control)
{
	struct latest *memories = &control->setup.channel->memories;
	struct saved_memory *saved = latest_draft(memories);

	core_remember(control->core, saved->memory);
	saved->serial = core_memory_serial(control->core);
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
	if (schedule_take_remembering(&control->schedule, control->core, now_us))
		remember(control);

	snapshot_copy(latest_draft(&channel->snapshots), core_snapshot(control->core));
	latest_publish(&channel->snapshots);
	post_notices(control);
	bell_ring(channel->service_bell);
}

static int cycle(struct control *control, bool edges)
{
	struct core_inputs before = control->inputs;

	take_scans(control);
	bool ordered = take_orders(control);
	/* The time is read first, so that no input is older than the moment it is judged at. */
	uint64_t now_us = clock_now_us(control->setup.clock);
	bool tick = schedule_take_tick(&control->schedule, now_us);

	lines_read(control->setup.lines, edges, &control->inputs);
	core_take_inputs(control->core, &control->inputs);
	core_protect(control->core, now_us);
	lines_drive(control->setup.lines, control->core);
	instruct_workers(control, tick, &before);

	if (tick) {
		lines_toggle_heartbeat(control->setup.lines);
		atomic_fetch_add(&control->setup.channel->cycles, 1);
	}
	if (schedule_take_publishing(&control->schedule, control->core, ordered, now_us))
		publish(control, now_us);

	if (control->shutting_down && core_all_open(control->core))
		return sd_event_exit(control->loop, 0);
	return sd_event_source_set_time(control->timer, schedule_next_us(&control->schedule, control->core));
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

	remember(control);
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
		r = sd_event_add_time(control->loop, &control->timer, CLOCK_BOOTTIME, control->schedule.tick_us, 1,
				      on_timer, control);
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
	control->schedule = schedule_start(setup->config, clock_now_us(setup->clock));
	int r = core_new(setup->config, setup->memory, control->schedule.tick_us, &control->core);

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
