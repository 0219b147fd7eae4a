#include <stdio.h>
#include <unistd.h>

#include "fixture.h"

static const struct spi_settings mode_1 = { .mode = 1, .speed_hz = 2000000 };
static const uint8_t sent[65537] = { 0x12, 0x34 };

static int try_spi(const char *path, struct spi_port **port, struct error *error)
{
	return linux_platform()->open_spi(linux_platform(), path, &mode_1, port, error);
}

static struct spi_port *open_spi(void)
{
	struct spi_port *port;

	assert_int_equal(try_spi(node_path, &port, NULL), 0);
	return port;
}

static struct spi_target_port *open_target(void)
{
	struct spi_target_port *port;

	assert_int_equal(linux_platform()->open_spi_target(linux_platform(), node_path, &mode_1, &port, NULL), 0);
	return port;
}

static void opening_clears_leftover_settings_but_keeps_the_select_polarity(UNUSED void **state)
{
	kernel.mode = SPI_MODE_2 | SPI_LSB_FIRST | SPI_LOOP | SPI_CS_HIGH;
	struct spi_port *port = open_spi();

	assert_int_equal(kernel.mode, SPI_MODE_1 | SPI_CS_HIGH);
	assert_int_equal(kernel.speed_hz, 2000000);
	PORT_CLOSE(port);
}

static void a_second_user_is_kept_out_until_the_first_closes(UNUSED void **state)
{
	struct spi_port *first = open_spi(), *second;
	struct error error;

	assert_int_equal(try_spi(node_path, &second, &error), -EBUSY);
	assert_contains(error.text, "is in use");
	assert_int_equal(kernel.n_setups, 1);

	PORT_CLOSE(first);
	second = open_spi();
	PORT_CLOSE(second);

	write_file("plain", "");
	assert_int_equal(try_spi(path_of("plain"), &second, &error), -ENOTTY);
	assert_contains(error.text, "not an SPI device");
}

static void frames_are_batched_within_the_kernels_limits(UNUSED void **state)
{
	static const struct {
		const char *name;
		size_t n_frames, size, n_messages;
	} cases[] = {
		{ "as many as fit", 32, 4, 1 },	    { "one more", 33, 4, 2 }, { "just over the alignment", 17, 129, 2 },
		{ "the whole buffer", 3, 4096, 3 }, { "pulses", 600, 0, 3 },
	};
	static struct spi_frame frames[600];
	struct spi_port *port;

	if (access("/sys/module/spidev", F_OK) == 0)
		skip(); /* This machine may have another buffer size. */

	port = open_spi();
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct spi_ioc_transfer *transfer = kernel.transfers;

		kernel.n_messages = kernel.n_transfers = 0;
		for (size_t j = 0; j < cases[i].n_frames; j++)
			frames[j] = (struct spi_frame){ .tx = sent, .size = cases[i].size, .gap_us = 10 };
		assert_int_equal(port->transfer(port, frames, cases[i].n_frames), 0);
		if (kernel.n_messages != cases[i].n_messages || kernel.n_transfers != cases[i].n_frames)
			fail_msg("%s: %zu transfers in %zu messages", cases[i].name, kernel.n_transfers,
				 kernel.n_messages);

		/* Deselected between frames, and never left selected. */
		for (size_t m = 0; m < kernel.n_messages; m++)
			for (size_t left = kernel.messages[m].n_transfers; left > 0; left--)
				assert_int_equal(transfer++->cs_change, left > 1);
	}
	PORT_CLOSE(port);
}

static void a_hold_is_the_kernels_and_a_long_gap_is_never_cut_short(UNUSED void **state)
{
	uint8_t received[2];
	const struct spi_frame frames[] = {
		{ .hold_us = 25, .gap_us = 575 },
		{ .hold_us = 25, .gap_us = 2000 },
		{ .tx = sent, .rx = received, .size = 2, .speed_hz = 100000 },
	};
	struct spi_port *port = open_spi();

	assert_int_equal(port->transfer(port, frames, 3), 0);
	assert_int_equal(kernel.n_messages, 3);
	assert_int_equal(kernel.transfers[0].len, 0);
	assert_int_equal(kernel.transfers[0].delay_usecs, 25);
	assert_true(kernel.messages[1].time_us - kernel.messages[0].time_us >= 575);
	assert_true(kernel.messages[2].time_us - kernel.messages[1].time_us >= 2000);
	assert_int_equal(kernel.transfers[2].speed_hz, 100000);
	assert_memory_equal(received, "\xed\xcb", 2);
	PORT_CLOSE(port);
}

static void a_transfer_that_did_not_happen_is_an_error(UNUSED void **state)
{
	const struct spi_frame frames[] = { { .tx = sent, .size = 4 }, { .tx = sent, .size = sizeof(sent) } };
	struct spi_port *port = open_spi();

	assert_int_equal(port->transfer(port, frames, 2), -EMSGSIZE);
	assert_int_equal(kernel.n_messages, 0);
	kernel.falls_short = true;
	assert_int_equal(port->transfer(port, frames, 1), -EIO);
	kernel.failure = ESHUTDOWN;
	assert_int_equal(port->transfer(port, frames, 1), -ENODEV);
	PORT_CLOSE(port);
}

static void receive_successfully(struct spi_target_port *port)
{
	uint8_t data[3] = { 0 };

	kernel.silent = false;
	assert_int_equal(port->arm(port, 2), 0);
	assert_int_equal(port->collect(port, data, 30 * US_PER_S), 0);
	assert_memory_equal(data, "\xff\xff\x00", 3);
}

static void a_receive_that_times_out_gives_no_bytes_and_resets_the_controller(UNUSED void **state)
{
	struct spi_target_port *port = open_target();
	uint8_t data[2] = { 0 };

	receive_successfully(port);
	assert_int_equal(kernel.n_setups, 1);
	assert_int_equal(port->collect(port, data, 0), -EINVAL);

	kernel.silent = true;
	kernel.signals_missed = 3;
	assert_int_equal(port->arm(port, 2), 0);
	assert_int_equal(port->collect(port, data, 1000), -ETIMEDOUT);
	assert_memory_equal(data, "\0\0", 2);
	assert_int_equal(kernel.n_setups, 2);

	receive_successfully(port);
	PORT_CLOSE(port);
}

static void arming_again_and_closing_both_end_a_blocked_receive(UNUSED void **state)
{
	struct spi_target_port *port = open_target();

	kernel.silent = true;
	assert_int_equal(port->arm(port, 4097), -EMSGSIZE);
	assert_int_equal(port->arm(port, 8), 0);
	assert_int_equal(port->arm(port, 8), 0);
	assert_int_equal(kernel.n_setups, 2);
	PORT_CLOSE(port);
}

static void a_receiver_whose_node_vanished_recovers_when_it_is_back(UNUSED void **state)
{
	struct spi_target_port *port = open_target();
	uint8_t data[2];

	assert_int_equal(rename(node_path, path_of("away")), 0);
	kernel.failure = ESHUTDOWN;
	assert_int_equal(port->arm(port, 2), 0);
	assert_int_equal(port->collect(port, data, 30 * US_PER_S), -ENODEV);
	assert_int_equal(port->arm(port, 2), -ENOENT);

	assert_int_equal(rename(path_of("away"), node_path), 0);
	kernel.failure = 0;
	receive_successfully(port);
	PORT_CLOSE(port);
}

int run_spi_tests(void)
{
	const struct CMUnitTest tests[] = {
		BUS_TEST(opening_clears_leftover_settings_but_keeps_the_select_polarity),
		BUS_TEST(a_second_user_is_kept_out_until_the_first_closes),
		BUS_TEST(frames_are_batched_within_the_kernels_limits),
		BUS_TEST(a_hold_is_the_kernels_and_a_long_gap_is_never_cut_short),
		BUS_TEST(a_transfer_that_did_not_happen_is_an_error),
		BUS_TEST(a_receive_that_times_out_gives_no_bytes_and_resets_the_controller),
		BUS_TEST(arming_again_and_closing_both_end_a_blocked_receive),
		BUS_TEST(a_receiver_whose_node_vanished_recovers_when_it_is_back),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
