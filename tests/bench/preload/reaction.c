/*
 * Times reactions inside the unmodified daemon. It goes ahead of the rig's shim and answers the writes to
 * GPIO lines itself, at the price of one system call each, so that no trip to the rig is part of a figure.
 *
 * String n has its coil on line n. A coil that drops is stamped on entry to the ioctl. The clock starts at the moment
 * for which the control loop last set its timer, which is never later than the trip was due.
 *
 * A bare loop at the control loop's priority gets timers too. Samples go to $BMSD_SAMPLES, a line each.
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
#define TRIALS_PRIORITY 30
#define LONGEST_PAUSE_NS (40000 * NS_PER_US)

/* Started by one thread and finished by another. */
struct stopwatch {
	_Atomic uint64_t started_ns, took_ns;
};

static struct string {
	atomic_bool closed;
	struct stopwatch watch;
} strings[MAX_STRINGS];

static struct string *lines[MAX_DESCRIPTORS];

static struct stopwatch bare_timer;
static int bare_timer_fd;
static _Thread_local uint64_t timer_due_ns;

static void stop(struct stopwatch *watch, uint64_t now_ns)
{
	uint64_t started_ns = atomic_exchange(&watch->started_ns, 0);

	if (started_ns && started_ns < now_ns)
		watch->took_ns = now_ns - started_ns;
}

static void adopt(unsigned offset, int fd)
{
	if (fd >= MAX_DESCRIPTORS || offset >= MAX_STRINGS)
		abort();
	lines[fd] = &strings[offset];
}

static void note_request(unsigned long code, const void *argument)
{
	const struct gpiohandle_request *handle = argument;
	const struct gpio_v2_line_request *v2 = argument;

	if (code == GPIO_GET_LINEHANDLE_IOCTL)
		adopt(handle->lineoffsets[0], handle->fd);
	else if (code == GPIO_V2_GET_LINE_IOCTL)
		adopt(v2->offsets[0], v2->fd);
}

static void drive(struct string *string, bool closed)
{
	uint64_t now_ns = read_ns(CLOCK_BOOTTIME);

	if (string->closed && !closed) {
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
	getppid();
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
EXPORTED int ioctl(int fd, unsigned long code, ...)
{
	va_list arguments;

	va_start(arguments, code);
	void *argument = va_arg(arguments, void *);
	va_end(arguments);

	if (fd >= 0 && fd < MAX_DESCRIPTORS && lines[fd]) {
		serve_line(lines[fd], code, argument);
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
	struct pollfd timer = { bare_timer_fd, POLLIN };
	uint64_t data;

	become("bare", CONTROL_PRIORITY);
	while (poll(&timer, 1, -1) > 0)
		if (read(timer.fd, &data, sizeof(data)) > 0)
			stop(&bare_timer, read_ns(CLOCK_BOOTTIME));
	return NULL;
}

/* Of any length, so that no timer keeps a phase to the scans. */
static uint64_t pause_ns(void)
{
	return LONGEST_PAUSE_NS / 4 + (uint64_t)random() % (LONGEST_PAUSE_NS * 3 / 4);
}

static void take_a_pause(void)
{
	struct timespec duration = from_ns(pause_ns());

	nanosleep(&duration, NULL);
}

static void try_bare_loop(void)
{
	if (!bare_timer.started_ns) {
		bare_timer.started_ns = read_ns(CLOCK_BOOTTIME) + pause_ns();
		timerfd_settime(bare_timer_fd, TFD_TIMER_ABSTIME,
				&(struct itimerspec){ .it_value = from_ns(bare_timer.started_ns) }, NULL);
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
	become("trials", TRIALS_PRIORITY);
	for (;;) {
		try_bare_loop();
		collect(fd, "bare-timer", &bare_timer);
		for (size_t i = 0; i < MAX_STRINGS; i++)
			collect(fd, "timer", &strings[i].watch);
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
	if (!path || bare_timer_fd < 0 || pthread_create(&thread, NULL, run_bare_loop, NULL) != 0 ||
	    pthread_create(&thread, NULL, run_trials, path) != 0)
		abort();
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}
