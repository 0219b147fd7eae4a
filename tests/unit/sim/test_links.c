#include <errno.h>
#include <poll.h>
#include <pthread.h>

#include "bmsd/bus_linux.h"
#include "fixture.h"
#include "sim/pack.h"

#define DEADLINE_MS 20000

static const struct spi_settings settings = { .mode = 1, .speed_hz = 1000000 };

static struct gpio_config line(unsigned number)
{
	return (struct gpio_config){ .present = true, .chip = "gpiochip0", .line = number };
}

/* The trivial model speaks every bus, though the chip whose name it borrows does not. */
static struct chain_config *configure_bus(struct fixture *f, enum bus_type type)
{
	struct chain_config *chain = configure(f, PLAIN_STRING)->strings[0].chains;

	chain->bus = (struct bus_config){ type, "/dev/a", .rx_device = "/dev/rx", .down_device = "/dev/down" };
	return chain;
}

static struct spi_port *open_spi(struct fixture *f)
{
	struct spi_port *port;

	assert_int_equal(f->platform->open_spi(f->platform, "/dev/a", &settings, &port, &f->error), 0);
	return port;
}

/* The two bytes of the answer to a request of `value` twice, or a negative errno. */
static int ask(struct spi_port *port, uint8_t value)
{
	uint8_t tx[2] = { value, value }, rx[2];
	int r = port->transfer(port, &(struct spi_frame){ .tx = tx, .rx = rx, .size = 2 }, 1);

	return r < 0 ? r : rx[0] << 8 | rx[1];
}

static uint64_t lead_us(struct fixture *f)
{
	return clock_now_us(sim_chain_clock(f->sim, 0, 0)) - sim_now_us(f->sim);
}

static void only_configured_devices_open(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	struct gpio_config unknown = line(9);
	struct spi_port *spi;
	struct i2c_port *i2c;
	struct gpio_port *gpio;

	assert_int_equal(f->platform->open_spi(f->platform, "/dev/b", &settings, &spi, &f->error), -ENOENT);
	assert_contains(f->error.text, "/dev/b");
	assert_int_equal(f->platform->open_i2c(f->platform, "/dev/a", &i2c, &f->error), -ENOENT);
	assert_int_equal(f->platform->open_gpio(f->platform, &unknown, GPIO_INPUT, &gpio, &f->error), -ENOENT);
	assert_contains(f->error.text, "line 9 of gpiochip0");
}

static void wire_time_moves_the_chain_ahead_of_the_pack(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	struct spi_port *port = open_spi(f);
	uint8_t bytes[10] = { 0 };
	const struct spi_frame frames[] = {
		{ .hold_us = 25, .gap_us = 575 },
		{ .tx = bytes, .rx = bytes, .size = 10, .speed_hz = 2000000, .gap_us = 5 },
	};

	assert_int_equal(port->transfer(port, frames, 2), 0);
	assert_int_equal(bytes[9], 0xff);
	assert_int_equal(f->chips->frame_us[0] - f->chips->frame_us[1], 600);
	assert_int_equal(lead_us(f), 645);
	assert_contains(command(f, "link counters"), "1 calls, 2 frames, 80 bits sent, 80 bits received, 645 us");

	run_s(f, 0.0001);
	assert_int_equal(lead_us(f), 545);
	run_s(f, 1);
	assert_int_equal(lead_us(f), 0);
	PORT_CLOSE(port);
}

static void link_faults_hit_the_frames_that_they_name(void **state)
{
	static const struct {
		const char *command;
		int answers[3]; /* to 01, 02 and 03, after a sound exchange of 00 */
	} cases[] = {
		{ "link silent", { 0, 0, 0 } },
		{ "link drop 2", { 0, 0, 0xfcfc } },
		{ "link corrupt 2 15", { 0xfeff, 0xfdfc, 0xfcfc } },
		{ "link flip 0", { 0x7efe, 0xfdfd, 0xfcfc } },
		{ "link flip 31", { 0xfefe, 0xfdfc, 0xfcfc } },
		{ "link flip 32", { 0xfefe, 0xfdfd, 0x7cfc } },
		{ "link repeat", { 0xffff, 0xfdfd, 0xfcfc } },
		{ "link repeat forever", { 0xffff, 0xffff, 0xffff } },
	};
	struct fixture *f = start_with(state, PLAIN_STRING);
	struct spi_port *port = open_spi(f);

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(ask(port, 0), 0xffff);
		command(f, "%s", cases[i].command);
		assert_int_not_equal(truth(f).faults, 0);
		for (uint8_t k = 0; k < 3; k++)
			if (ask(port, k + 1) != cases[i].answers[k])
				fail_msg("%s: answer %d is wrong", cases[i].command, k + 1);
		command(f, "link ok");
		assert_int_equal(truth(f).faults, 0);
	}
	command(f, "link garble 1");
	assert_int_equal(__builtin_popcount((unsigned)ask(port, 0)), 15);
	command(f, "link corrupt 1");
	assert_int_equal(__builtin_popcount((unsigned)ask(port, 0)), 15);
	PORT_CLOSE(port);
}

static void port_does_not_survive_unplugging_or_its_host(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	struct spi_port *port = open_spi(f), *refused;

	command(f, "link unplug");
	assert_int_equal(f->platform->open_spi(f->platform, "/dev/a", &settings, &refused, &f->error), -ENOENT);
	command(f, "link ok");
	assert_int_equal(ask(port, 0), -ENODEV);
	PORT_CLOSE(port);

	port = open_spi(f);
	assert_int_equal(ask(port, 0), 0xffff);
	sim_kill_host(f->sim);
	assert_int_equal(ask(port, 0), -ENODEV);
	assert_int_equal(f->chips->n_frames, 1);
	PORT_CLOSE(port);
}

static void run_pack(void *sim, size_t string UNUSED, size_t chain UNUSED, uint64_t until_us)
{
	sim_advance(sim, until_us);
}

static void hung_transfer_lets_a_hook_run_the_pack(void **state)
{
	struct fixture *f = start_with(state, PLAIN_STRING);
	struct spi_port *port = open_spi(f);
	uint64_t start_us = sim_now_us(f->sim);

	sim_set_wait_hook(f->sim, run_pack, f->sim);
	command(f, "link hang 3000");
	assert_int_equal(ask(port, 0), 0xffff);
	assert_int_equal(f->chips->frame_us[0] - start_us, 3000000);
	assert_int_equal(sim_now_us(f->sim) - start_us, 3000000);
	PORT_CLOSE(port);
}

static void chips_on_one_i2c_bus_answer_to_their_own_address(void **state)
{
	struct fixture *f = start_with(
		state, "  - chains:\n"
		       "      - {afe: mp2797, bus: {type: i2c, device: /dev/a, address: 1}, modules: [{cells: 8}]}\n"
		       "      - {afe: mp2797, bus: {type: i2c, device: /dev/a, address: 2}, modules: [{cells: 8}]}\n");
	uint8_t request = 0x0f, reply;
	struct i2c_message messages[] = { { 2, false, &request, 1 }, { 2, true, &reply, 1 } };
	struct i2c_port *port;

	assert_int_equal(f->platform->open_i2c(f->platform, "/dev/a", &port, &f->error), 0);
	command(f, "chain 1 link silent");
	assert_int_equal(port->transfer(port, messages, 2), 0);
	assert_int_equal(reply, 0xf0);
	assert_int_equal(sim_chain_parts(f->sim, 0, 1).chips->n_frames, 1);
	/* Four bytes of nine bits, two starts and a stop at 400 kHz. */
	assert_int_equal(sim_link_counters(f->sim, 0, 1).wire_us, 98);

	messages[0].address = messages[1].address = 1;
	assert_int_equal(port->transfer(port, messages, 2), -ENXIO);
	PORT_CLOSE(port);
}

static int exchange(struct spi_port *tx, struct spi_target_port *rx, size_t size, uint8_t *received)
{
	assert_int_equal(rx->arm(rx, size), 0);
	assert_int_equal(ask(tx, 0x0f), 0);
	return rx->collect(rx, received, 2000);
}

static void transceiver_echoes_once_enabled_and_loses_what_is_not_awaited(void **state)
{
	struct fixture *f = *state;
	struct bus_config *bus = &configure_bus(f, BUS_TPL)->bus;
	struct spi_target_port *rx;
	uint8_t received[8];

	bus->enable = line(1);
	bus->interrupt = line(2);
	start(f, NULL);
	struct gpio_port *enable = open_line(f, 1, GPIO_OUTPUT_FALSE), *intb = open_line(f, 2, GPIO_INPUT_WITH_EDGES);
	struct spi_port *tx = open_spi(f);

	assert_int_equal(f->platform->open_spi_target(f->platform, "/dev/rx", &settings, &rx, &f->error), 0);
	assert_int_equal(exchange(tx, rx, 2, received), -ETIMEDOUT);
	assert_int_equal(intb->wait_edges(intb, 100), 0);

	enable->set(enable, true);
	assert_true(intb->wait_edges(intb, 100) > 0);
	assert_int_equal(intb->get(intb), 0);
	run_s(f, 1);
	assert_int_equal(intb->get(intb), 1);

	ask(tx, 0x55);
	assert_int_equal(exchange(tx, rx, 4, received), 0);
	assert_memory_equal(received, "\x0f\x0f\xf0\xf0", 4);
	assert_int_equal(lead_us(f), 17 + 16 + 100);
	assert_int_equal(exchange(tx, rx, 5, received), -ETIMEDOUT);

	command(f, "link silent");
	assert_int_equal(exchange(tx, rx, 4, received), -ETIMEDOUT);
	assert_int_equal(rx->arm(rx, 2), 0);
	assert_false(sim_target_complete(rx));
	ask(tx, 0x0f);
	assert_true(sim_target_complete(rx));
	PORT_CLOSE(tx);
	PORT_CLOSE(rx);
}

static void serial_replies_take_their_time_and_come_in_pieces(void **state)
{
	struct fixture *f = *state;
	struct serial_port *up, *down;
	uint8_t sent[200], received[200];
	int n_reads = 0;

	configure_bus(f, BUS_UART);
	start(f, NULL);
	assert_int_equal(f->platform->open_serial(f->platform, "/dev/a", 2000000, &up, &f->error), 0);
	assert_int_equal(f->platform->open_serial(f->platform, "/dev/down", 2000000, &down, &f->error), 0);
	for (size_t i = 0; i < sizeof(sent); i++)
		sent[i] = (uint8_t)i;

	assert_int_equal(up->write(up, sent, sizeof(sent)), 0);
	for (int size = 0; size < 200; n_reads++) {
		int r = down->read(down, received + size, sizeof(received) - (size_t)size, 1000);

		assert_true(r > 0);
		size += r;
	}
	assert_true(n_reads >= 4);
	assert_int_equal(lead_us(f), 200 * 6 + 100);
	for (size_t i = 0; i < sizeof(sent); i++)
		assert_int_equal(received[i], 255 - i);
	assert_int_equal(up->read(up, received, 1, 700), 0);
	assert_int_equal(lead_us(f), 2000);

	/* The last 100 us of the answer, 17 characters, are still on their way. */
	command(f, "link pieces 100");
	down->write(down, sent, 50);
	assert_int_equal(up->discard_input(up), 0);
	assert_int_equal(up->read(up, received, sizeof(received), 1000), 17);
	PORT_CLOSE(up);
	PORT_CLOSE(down);
}

static void *ask_once(void *port)
{
	return ask(port, 0) == 0xffff ? port : NULL;
}

static void alert_wakes_a_poll_in_real_time_while_the_link_hangs(void **state)
{
	struct fixture *f = *state;
	pthread_t worker;
	void *answered;

	configure_bus(f, BUS_SPI)->alert = line(1);
	start(f, linux_clock());
	struct gpio_port *alert = open_line(f, 1, GPIO_INPUT_WITH_EDGES);
	struct pollfd edge = { .fd = alert->edge_fd, .events = POLLIN };
	struct spi_port *port = open_spi(f);

	command(f, "link hang 3600000");
	assert_int_equal(pthread_create(&worker, NULL, ask_once, port), 0);
	assert_int_equal(alert->wait_edges(alert, 30000), 0);
	command(f, "chip 1 defect alarm");
	assert_int_equal(poll(&edge, 1, DEADLINE_MS), 1);
	assert_int_equal(alert->wait_edges(alert, 0), 1);
	assert_int_equal(poll(&edge, 1, 0), 0);
	assert_int_equal(sim_link_counters(f->sim, 0, 0).frames, 0);

	command(f, "link ok");
	pthread_join(worker, &answered);
	assert_non_null(answered);
	PORT_CLOSE(port);
}

static void control_lines_work_while_the_simulator_is_locked(void **state)
{
	struct fixture *f = *state;

	configure(f, PLAIN_STRING
		  "    switch: {type: contactors, positive: {chip: gpiochip0, line: 1, feedback: " LINE(2) "}}\n");
	f->config->strings[0].chains[0].alert = line(3);
	start(f, linux_clock());
	struct gpio_port *coil = open_line(f, 1, GPIO_OUTPUT_FALSE), *feedback = open_line(f, 2, GPIO_INPUT);
	struct gpio_port *alert = open_line(f, 3, GPIO_INPUT_WITH_EDGES);

	sim_lock(f->sim);
	coil->set(coil, true);
	sim_set_limits(f->sim, 1, 1, 1);
	for (int i = 0; i < DEADLINE_MS && feedback->get(feedback) == 0; i++)
		alert->wait_edges(alert, 1000);
	int closed = feedback->get(feedback), level = alert->get(alert);
	sim_unlock(f->sim);

	assert_int_equal(closed, 1);
	assert_int_equal(level, 0);
}

struct counting_clock {
	struct clock clock;
	_Atomic uint64_t now_us;
	pthread_t owner;
	unsigned n_sleeps;
};

static uint64_t counted_now_us(struct clock *clock)
{
	return CONTAINER_OF(clock, struct counting_clock, clock)->now_us;
}

/* Only the test's own thread moves the time. */
static void counted_sleep_us(struct clock *clock, uint64_t duration_us)
{
	struct counting_clock *self = CONTAINER_OF(clock, struct counting_clock, clock);

	if (!pthread_equal(self->owner, pthread_self())) {
		clock_sleep_us(linux_clock(), duration_us);
		return;
	}
	self->now_us += duration_us;
	self->n_sleeps++;
}

static void short_frames_share_a_sleep_and_the_clock_never_runs_ahead(void **state)
{
	static struct counting_clock real = { .clock = { counted_now_us, counted_sleep_us } };
	struct fixture *f = *state;

	real.owner = pthread_self();
	configure(f, PLAIN_STRING);
	start(f, &real.clock);
	struct clock *clock = sim_chain_clock(f->sim, 0, 0);
	struct spi_port *port = open_spi(f);

	for (int i = 0; i < 1000; i++)
		ask(port, 0);
	assert_int_equal(clock_now_us(clock), 17000);
	assert_int_equal(real.now_us, 17000);
	assert_in_range(real.n_sleeps, 1, 20);
	PORT_CLOSE(port);
}

static void shutdown_line_reaches_the_chip_and_outlasts_the_host(void **state)
{
	struct fixture *f = *state;

	configure_bus(f, BUS_SPI)->shutdown = line(1);
	start(f, NULL);
	open_line(f, 1, GPIO_OUTPUT_FALSE);
	sim_kill_host(f->sim);
	assert_false(f->chips->shutdown_high);
	open_line(f, 1, GPIO_OUTPUT_TRUE);
	assert_true(f->chips->shutdown_high);
}

int run_link_tests(void)
{
	const struct CMUnitTest tests[] = {
		TEST(only_configured_devices_open),
		TEST(wire_time_moves_the_chain_ahead_of_the_pack),
		TEST(link_faults_hit_the_frames_that_they_name),
		TEST(port_does_not_survive_unplugging_or_its_host),
		TEST(hung_transfer_lets_a_hook_run_the_pack),
		TEST(chips_on_one_i2c_bus_answer_to_their_own_address),
		TEST(transceiver_echoes_once_enabled_and_loses_what_is_not_awaited),
		TEST(serial_replies_take_their_time_and_come_in_pieces),
		TEST(alert_wakes_a_poll_in_real_time_while_the_link_hangs),
		TEST(control_lines_work_while_the_simulator_is_locked),
		TEST(short_frames_share_a_sleep_and_the_clock_never_runs_ahead),
		TEST(shutdown_line_reaches_the_chip_and_outlasts_the_host),
	};

	return cmocka_run_group_tests_name("links", tests, NULL, NULL);
}
