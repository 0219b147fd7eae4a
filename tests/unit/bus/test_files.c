/* The ports that the running kernel can serve: a tty on a pseudo-terminal, and hwmon on plain files. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include "fixture.h"

#define PATIENCE_US (30 * US_PER_S)

/* qemu-user 7.2 drops rates above 460800 on their way to the kernel. */
static bool keeps_high_rates(int terminal)
{
	struct termios original, settings;

	assert_int_equal(tcgetattr(terminal, &original), 0);
	settings = original;
	cfsetspeed(&settings, B2000000);
	tcsetattr(terminal, TCSANOW, &settings);
	assert_int_equal(tcgetattr(terminal, &settings), 0);
	assert_int_equal(tcsetattr(terminal, TCSANOW, &original), 0);
	return cfgetospeed(&settings) == B2000000;
}

static int open_master(void)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY);

	assert_int_equal(unlockpt(master), 0);
	if (!keeps_high_rates(master)) {
		close(master);
		skip();
	}
	return master;
}

static int open_serial(const char *path, uint32_t baud, struct serial_port **port, struct error *error)
{
	return linux_platform()->open_serial(linux_platform(), path, baud, port, error);
}

static void every_byte_passes_a_tty_unchanged(UNUSED void **state)
{
	int master = open_master();
	uint8_t all[256], data[256];
	struct serial_port *port;
	struct termios settings;

	for (size_t i = 0; i < sizeof(all); i++)
		all[i] = (uint8_t)i;
	assert_int_equal(open_serial(ptsname(master), 2000000, &port, NULL), 0);
	assert_int_equal(tcgetattr(master, &settings), 0);
	assert_int_equal(cfgetospeed(&settings), B2000000);
	assert_int_equal(settings.c_cflag & (CSIZE | CSTOPB | CRTSCTS), CS8 | CSTOPB);
	assert_int_equal(settings.c_iflag, INPCK);

	assert_int_equal(port->read(port, data, sizeof(data), 1000), 0);
	assert_int_equal(write(master, all, sizeof(all)), sizeof(all));
	for (int done = 0, n; done < 256; done += n)
		assert_in_range(n = port->read(port, data + done, 256 - done, PATIENCE_US), 1, 256);
	assert_memory_equal(data, all, sizeof(all));

	assert_int_equal(port->write(port, all, sizeof(all)), 0);
	for (ssize_t done = 0, n; done < 256; done += n)
		assert_in_range(n = read(master, data + done, 256 - done), 1, 256);
	assert_memory_equal(data, all, sizeof(all));

	assert_int_equal(write(master, all, 4), 4);
	assert_int_equal(port->read(port, data, 1, PATIENCE_US), 1);
	assert_int_equal(port->discard_input(port), 0);
	assert_int_equal(port->read(port, data, sizeof(data), 0), 0);
	PORT_CLOSE(port);
	close(master);
}

static void a_tty_has_one_user_and_can_be_opened_again(UNUSED void **state)
{
	int master = open_master();
	struct serial_port *port, *second;
	struct error error;

	for (int i = 0; i < 2; i++) {
		assert_int_equal(open_serial(ptsname(master), 500000, &port, NULL), 0);
		assert_int_equal(open_serial(ptsname(master), 500000, &second, NULL), -EBUSY);
		PORT_CLOSE(port);
	}
	assert_int_equal(open_serial(ptsname(master), 9600, &port, &error), -EINVAL);
	assert_contains(error.text, "not 9600");
	assert_int_equal(open_serial(node_path, 500000, &port, &error), -ENOTTY);
	assert_contains(error.text, "not a serial port");
	close(master);
}

static void an_unplugged_tty_says_so_and_does_not_pass_for_silence(UNUSED void **state)
{
	int master = open_master();
	struct serial_port *port;
	uint8_t byte = 0x15;

	assert_int_equal(open_serial(ptsname(master), 1000000, &port, NULL), 0);
	close(master);
	assert_int_equal(port->read(port, &byte, 1, PATIENCE_US), -ENODEV);
	assert_int_equal(port->write(port, &byte, 1), -ENODEV);
	assert_int_equal(port->discard_input(port), -ENODEV);
	PORT_CLOSE(port);
}

static int open_hwmon(const char *name, struct current_port **port, struct error *error)
{
	return linux_platform()->open_hwmon(linux_platform(), path_of(name), port, error);
}

static void a_current_is_found_by_file_directory_or_parent_device(UNUSED void **state)
{
	static const char *const names[] = { "hwmon/hwmon4/curr1_input", "hwmon/hwmon4", "." };
	struct current_port *port;
	struct error error;
	double current_a;

	assert_int_equal(open_hwmon(".", &port, &error), -ENOENT);
	assert_contains(error.text, "no current sensor");

	mkdir(path_of("hwmon"), 0700);
	mkdir(path_of("hwmon/hwmon4"), 0700);
	write_file(names[0], "-12345\n");
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		assert_int_equal(open_hwmon(names[i], &port, NULL), 0);
		assert_int_equal(port->read(port, &current_a), 0);
		assert_near(current_a, -12.345, 1e-9);
		PORT_CLOSE(port);
	}

	write_file("in1_input", "3300\n");
	assert_int_equal(open_hwmon("in1_input", &port, &error), -ENOTDIR);
	assert_contains(error.text, "is not a current");
}

static void what_is_not_a_number_is_not_a_current(UNUSED void **state)
{
	static const char *const texts[] = { "", "\n", "N/A\n", "1.5\n", "12 A\n", "99999999999999999999999\n" };
	struct current_port *port;
	double current_a = 7;

	write_file("curr2_input", "");
	assert_int_equal(open_hwmon("curr2_input", &port, NULL), 0);
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		write_file("curr2_input", texts[i]);
		if (port->read(port, &current_a) != -EBADMSG || current_a != 7)
			fail_msg("\"%s\" was read as %g A", texts[i], current_a);
	}
	write_file("curr2_input", "500\n");
	assert_int_equal(port->read(port, &current_a), 0);
	assert_near(current_a, 0.5, 1e-9);
	PORT_CLOSE(port);
}

int run_file_tests(void)
{
	const struct CMUnitTest tests[] = {
		BUS_TEST(every_byte_passes_a_tty_unchanged),
		BUS_TEST(a_tty_has_one_user_and_can_be_opened_again),
		BUS_TEST(an_unplugged_tty_says_so_and_does_not_pass_for_silence),
		BUS_TEST(a_current_is_found_by_file_directory_or_parent_device),
		BUS_TEST(what_is_not_a_number_is_not_a_current),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
