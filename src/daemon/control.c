#include "daemon/control.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <systemd/sd-event.h>

#include "daemon/threads.h"

/* A flood of commands gets this many into a cycle, so that it cannot stretch one. */
#define ORDERS_PER_CYCLE 4

struct control {
	struct cycle_host host;
	struct control_setup setup;
	struct cycle *cycle;
	pthread_t thread;
	sd_event *loop;
	sd_event_source *timer;
	struct notice answers[ORDERS_PER_CYCLE];
	size_t n_answers;
};

static void take_orders(struct control *control)
{
	struct control_channel *channel = control->setup.channel;
	struct order order;
	size_t taken = 0;

	for (; taken + control->n_answers < ORDERS_PER_CYCLE && queue_pop(&channel->orders, &order); taken++) {
		struct notice answer = { .ticket = order.ticket };

		cycle_take_order(control->cycle, &order, &answer.result);
		if (answer.ticket)
			control->answers[control->n_answers++] = answer;
	}
	if (taken && queue_length(&channel->orders))
		bell_ring(channel->control_bell);
}

static void take_scans(struct control *control)
{
	const struct crew *crew = control->setup.crew;

	for (const struct crew_member *member = crew->members; member < crew->members + crew->n_workers; member++) {
		const struct chain_scan *scan = worker_new_scan(member->worker);

		if (scan)
			cycle_take_scan(control->cycle, member->string, member->chain, scan);
	}
}

static void instruct(struct cycle_host *host, size_t chain, const struct chain_demand *demand, unsigned tasks)
{
	worker_instruct(CONTAINER_OF(host, struct control, host)->setup.crew->members[chain].worker, demand, tasks);
}

static void remember(struct cycle_host *host, const struct core *core)
{
	struct latest *memories = &CONTAINER_OF(host, struct control, host)->setup.channel->memories;
	struct saved_memory *saved = latest_draft(memories);

	core_remember(core, saved->memory);
	saved->serial = core_memory_serial(core);
	latest_publish(memories);
}

/* What does not fit waits in the core, or here, for a later cycle. */
static void post_notices(struct control *control, struct core *core)
{
	struct queue *notices = &control->setup.channel->notices;
	struct notice notice = { 0 };

	if (queue_length(notices) + control->n_answers <= notices->capacity) {
		for (size_t i = 0; i < control->n_answers; i++)
			queue_push(notices, &control->answers[i]);
		control->n_answers = 0;
	}
	while (queue_length(notices) < notices->capacity && core_next_event(core, &notice.event))
		queue_push(notices, &notice);
}

static void publish(struct cycle_host *host, struct core *core)
{
	struct control *control = CONTAINER_OF(host, struct control, host);
	struct control_channel *channel = control->setup.channel;

	snapshot_copy(latest_draft(&channel->snapshots), core_snapshot(core));
	latest_publish(&channel->snapshots);
	post_notices(control, core);
	bell_ring(channel->service_bell);
}

static int turn(struct control *control, bool edges)
{
	take_scans(control);
	take_orders(control);
	cycle_run(control->cycle, edges, clock_now_us(control->setup.clock));
	atomic_fetch_add(&control->setup.channel->cycles, 1);

	if (cycle_has_finished(control->cycle))
		return sd_event_exit(control->loop, 0);
	return sd_event_source_set_time(control->timer, cycle_next_us(control->cycle));
}

static int on_timer(UNUSED sd_event_source *source, UNUSED uint64_t due_us, void *control)
{
	return turn(control, false);
}

static int on_bell(UNUSED sd_event_source *source, int fd, UNUSED uint32_t events, void *control)
{
	bell_answer(fd);
	return turn(control, false);
}

static int on_edge(UNUSED sd_event_source *source, UNUSED int fd, UNUSED uint32_t events, void *control)
{
	return turn(control, true);
}

static void *run(void *argument)
{
	struct control *control = argument;

	prctl(PR_SET_TIMERSLACK, 1UL);
	sd_event_loop(control->loop);

	remember(&control->host, cycle_core(control->cycle));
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
		r = sd_event_add_time(control->loop, &control->timer, CLOCK_BOOTTIME, cycle_next_us(control->cycle), 1,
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
	cycle_free(control->cycle);
	free(control);
}

int control_start(const struct control_setup *setup, struct control **ret)
{
	struct control *control = calloc(1, sizeof(*control));

	if (!control)
		return -ENOMEM;

	control->setup = *setup;
	control->host = (struct cycle_host){ instruct, remember, publish };
	int r = cycle_new(&(struct cycle_setup){ setup->config, setup->memory, setup->lines, &control->host },
			  clock_now_us(setup->clock), &control->cycle);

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
