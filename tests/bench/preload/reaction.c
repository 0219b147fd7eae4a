/*
 * Times reactions inside the unmodified daemon. It goes ahead of the rig's shim and answers the reads and writes of
 * GPIO lines itself, at the price of one system call each, so that no trip to the rig is part of a figure.
 *
 * String n has its coil on line n and its alert, active low, on line MAX_STRINGS + n. A coil that drops is stamped on
 * entry to the ioctl. For a string with an alert line the clock starts before the edge is queued; for any other, at the
 * moment for which the control loop last set its timer, which is never later than the trip was due.
 *
 * A bare loop at the control loop's priority gets the same edges and timers. Samples go to $BMSD_SAMPLES, a line each.
 */
#include <linux/gpio.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>

#include "preload.h"

#define MAX_STRINGS 16
#define MAX_DESCRIPTORS 1024
#define CONTROL_PRIORITY 20
/* The thread that makes the edges stands for an interrupt. */
#define INTERRUPT_PRIORITY 30
#define LONGEST_PAUSE_NS (40000 * NS_PER_US)

/* Started by one thread and finished by another. */
struct stopwatch {
	_Atomic uint64_t started_ns, took_ns;
};

static struct string {
	atomic_bool closed, alerted, has_alert;
	int edge_pipe;
	size_t edge_size;
	struct stopwatch watch;
} strings[MAX_STRINGS];

static struct line {
	struct string *string;
	bool is_alert;
} lines[MAX_DESCRIPTORS];

static struct stopwatch bare_timer, bare_edge;
static int bare_timer_fd, bare_pipe[2];
static _Thread_local uint64_t timer_due_ns;

static void stop(struct stopwatch *watch, uint64_t now_ns)
{
	uint64_t started_ns = atomic_exchange(&watch->started_ns, 0);

	if (started_ns && started_ns < now_ns)
		watch->took_ns = now_ns - started_ns;
}

static void adopt(unsigned offset, int fd, size_t edge_size)
{
	struct string *string = &strings[offset % MAX_STRINGS];

	if (fd >= MAX_DESCRIPTORS)
		abort();
	lines[fd] = (struct line){ string, offset >= MAX_STRINGS };
	if (!lines[fd].is_alert)
		return;

	/* The rig's line is a named pipe. One of our own takes its place, so that only our edges arrive. */
	int own[2];

	if (pipe2(own, O_CLOEXEC) < 0 || dup3(own[0], fd, O_CLOEXEC) < 0)
		abort();
	string->edge_pipe = own[1];
	string->edge_size = edge_size;
	string->has_alert = true;
}

static void note_request(unsigned long code, const void *argument)
{
	const struct gpiohandle_request *handle = argument;
	const struct gpioevent_request *event = argument;
	const struct gpio_v2_line_request *v2 = argument;

	if (code == GPIO_GET_LINEHANDLE_IOCTL)
		adopt(handle->lineoffsets[0], handle->fd, 0);
	else if (code == GPIO_GET_LINEEVENT_IOCTL)
		adopt(event->lineoffset, event->fd, sizeof(struct gpioevent_data));
	else if (code == GPIO_V2_GET_LINE_IOCTL)
		adopt(v2->offsets[0], v2->fd, sizeof(struct gpio_v2_line_event));
}

static void drive(struct string *string, bool closed)
{
	uint64_t now_ns = read_ns(CLOCK_BOOTTIME);

	if (string->closed && !closed) {
		if (!string->has_alert)
			string->watch.started_ns = timer_due_ns;
		stop(&string->watch, now_ns);
	}
	string->closed = closed;
}

static void serve_line(struct string *string, unsigned long code, void *argument)
{
	struct gpiohandle_data *v1 = argument;
	struct gpio_v2_line_values *v2 = argument;

	if (code == GPIOHANDLE_SET_LINE_VALUES_IOCTL)
		drive(string, v1->values[0]);
	else if (code == GPIO_V2_LINE_SET_VALUES_IOCTL)
		drive(string, v2->bits & 1);
	else if (code == GPIOHANDLE_GET_LINE_VALUES_IOCTL)
		v1->values[0] = !string->alerted;
	else
		v2->bits = !string->alerted;
	getppid();
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
EXPORTED int ioctl(int fd, unsigned long code, ...)
{
	va_list arguments;

	va_start(arguments, code);
	void *argument = va_arg(arguments, void *);
	va_end(arguments);

	if (fd >= 0 && fd < MAX_DESCRIPTORS && lines[fd].string) {
		serve_line(lines[fd].string, code, argument);
		return 0;
	}

	int r = NEXT(ioctl)(fd, code, argument);

	if (r >= 0)
		note_request(code, argument);
	return r;
}

EXPORTED int timerfd_settime(int fd, int flags, const struct itimerspec *setting, struct itimerspec *old)
{
	timer_due_ns = to_ns(setting->it_value);
	return NEXT(timerfd_settime)(fd, flags, setting, old);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* Where that is not allowed, the daemon runs without it too. */
static void become(const char *name, int priority)
{
	pthread_setname_np(pthread_self(), name);
	pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){ .sched_priority = priority });
	prctl(PR_SET_TIMERSLACK, 1UL);
}

static void *run_bare_loop(UNUSED void *unused)
{
	struct pollfd sources[] = { { bare_timer_fd, POLLIN }, { bare_pipe[0], POLLIN } };
	struct stopwatch *watches[] = { &bare_timer, &bare_edge };
	uint64_t data;

	become("bare", CONTROL_PRIORITY);
	while (poll(sources, ARRAY_SIZE(sources), -1) > 0)
		for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
			if (sources[i].revents && read(sources[i].fd, &data, sizeof(data)) > 0)
				stop(watches[i], read_ns(CLOCK_BOOTTIME));
	return NULL;
}

/* Of any length, so that no edge keeps a phase to the scans. */
static uint64_t pause_ns(void)
{
	return LONGEST_PAUSE_NS / 4 + (uint64_t)random() % (LONGEST_PAUSE_NS * 3 / 4);
}

static void take_a_pause(void)
{
	struct timespec duration = from_ns(pause_ns());

	nanosleep(&duration, NULL);
}

static void queue_edge(int fd, size_t size)
{
	static const struct gpio_v2_line_event edge = { .id = GPIO_V2_LINE_EVENT_FALLING_EDGE };

	if (write(fd, &edge, size) < 0)
		abort();
}

static void set_alert(struct string *string, bool alerted)
{
	if (alerted)
		string->watch.started_ns = read_ns(CLOCK_BOOTTIME);
	string->alerted = alerted;
	queue_edge(string->edge_pipe, string->edge_size);
	take_a_pause();
}

static void try_bare_loop(void)
{
	if (!bare_timer.started_ns) {
		bare_timer.started_ns = read_ns(CLOCK_BOOTTIME) + pause_ns();
		timerfd_settime(bare_timer_fd, TFD_TIMER_ABSTIME,
				&(struct itimerspec){ .it_value = from_ns(bare_timer.started_ns) }, NULL);
	}
	take_a_pause();
	if (!bare_edge.started_ns) {
		bare_edge.started_ns = read_ns(CLOCK_BOOTTIME);
		queue_edge(bare_pipe[1], sizeof(uint64_t));
	}
	take_a_pause();
}

static void collect(int fd, const char *kind, struct stopwatch *watch)
{
	uint64_t took_ns = atomic_exchange(&watch->took_ns, 0);

	if (took_ns)
		dprintf(fd, "%s %ju\n", kind, (uintmax_t)took_ns);
}

static void *run_trials(void *path)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);

	if (fd < 0)
		abort();
	become("trials", INTERRUPT_PRIORITY);
	for (size_t turn = 0;; turn++) {
		struct string *string = &strings[turn % MAX_STRINGS];

		if (string->has_alert && string->closed) {
			set_alert(string, true);
			/* However long the daemon takes, the sample counts. */
			while (string->closed)
				take_a_pause();
			set_alert(string, false);
		}
		try_bare_loop();
		collect(fd, "bare-timer", &bare_timer);
		collect(fd, "bare-edge", &bare_edge);
		for (size_t i = 0; i < MAX_STRINGS; i++)
			collect(fd, strings[i].has_alert ? "edge" : "timer", &strings[i].watch);
	}
	return NULL;
}

AT_START static void start(void)
{
	char *path = getenv("BMSD_SAMPLES");
	sigset_t all, before;
	pthread_t thread;

	bare_timer_fd = timerfd_create(CLOCK_BOOTTIME, TFD_CLOEXEC);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	if (!path || bare_timer_fd < 0 || pipe2(bare_pipe, O_CLOEXEC) < 0 ||
	    pthread_create(&thread, NULL, run_bare_loop, NULL) != 0 ||
	    pthread_create(&thread, NULL, run_trials, path) != 0)
		abort();
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}
