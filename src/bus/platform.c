#include "bus/linux.h"

#define THREAD_STACK_SIZE (256 * 1024)

struct platform *linux_platform(void)
{
	static struct platform platform = {
		.open_i2c = linux_open_i2c,
		.open_spi = linux_open_spi,
		.open_spi_target = linux_open_spi_target,
		.open_serial = linux_open_serial,
		.open_gpio = linux_open_gpio,
		.open_hwmon = linux_open_hwmon,
	};

	return &platform;
}

int start_quiet_thread(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
	pthread_attr_t attributes;
	sigset_t all, before;
	int r;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, THREAD_STACK_SIZE);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	r = pthread_create(thread, &attributes, run, argument);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	if (r != 0)
		return -r;

	pthread_setname_np(*thread, name);
	return 0;
}
