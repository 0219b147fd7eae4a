/* The TPL link, on a transceiver whose chain answers a frame {n, value, ...} with n bytes of that value. */
#include <errno.h>

#include "afe/tpl/tpl.h"
#include "testing.h"

static struct fake {
	struct tpl *tpl;
	uint64_t now_us, armed_us, sent_us;
	uint8_t received[SPI_TARGET_MAX_SIZE];
	size_t armed, n_received;
	unsigned n_arms, n_frames, n_edges;
	struct spi_frame frames[4];
	bool enabled, dead, deaf;
	int mute_value, garble_value, port_result;
} fake;

static void pass_time(UNUSED struct clock *clock, uint64_t duration_us)
{
	fake.now_us += duration_us;
}

static void deliver(uint8_t byte)
{
	if (fake.n_received < fake.armed && fake.enabled && !fake.dead && !fake.deaf)
		fake.received[fake.n_received++] = byte;
}

static int transfer(UNUSED struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	fake.sent_us = fake.now_us;
	for (const struct spi_frame *frame = frames; frame < frames + n_frames; frame++) {
		fake.frames[fake.n_frames++ % ARRAY_SIZE(fake.frames)] = *frame;
		for (size_t i = 0; i < frame->size; i++)
			deliver(frame->tx[i] ^ (frame->tx[1] == fake.garble_value));
		for (size_t i = 0; frame->size > 0 && frame->tx[1] != fake.mute_value && i < frame->tx[0]; i++)
			deliver(frame->tx[1]);
	}
	return fake.port_result;
}

static int arm(UNUSED struct spi_target_port *port, size_t size)
{
	assert_in_range(size, 1, 4096);
	fake.armed = size;
	fake.n_received = 0;
	fake.armed_us = fake.now_us;
	fake.n_arms++;
	return 0;
}

static int collect(UNUSED struct spi_target_port *port, uint8_t *data, UNUSED uint64_t timeout_us)
{
	bool complete = fake.n_received == fake.armed;

	fake.armed = 0;
	if (complete)
		memcpy(data, fake.received, fake.n_received);
	return complete ? 0 : -ETIMEDOUT;
}

static int set_enable(UNUSED struct gpio_port *port, bool level)
{
	fake.n_edges += level && !fake.enabled && !fake.dead;
	fake.enabled = level;
	return 0;
}

static int wait_edges(UNUSED struct gpio_port *port, UNUSED uint64_t timeout_us)
{
	int n_edges = (int)fake.n_edges;

	fake.n_edges = 0;
	return n_edges;
}

static void close_spi(UNUSED struct spi_port *port)
{
}

static void close_target(UNUSED struct spi_target_port *port)
{
}

static void close_gpio(UNUSED struct gpio_port *port)
{
}

static int open_spi(UNUSED struct platform *platform, UNUSED const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, UNUSED struct error *error)
{
	static struct spi_port port = { transfer, close_spi };

	assert_int_equal(settings->mode, 1);
	*ret = &port;
	return 0;
}

static int open_target(UNUSED struct platform *platform, UNUSED const char *device, const struct spi_settings *settings,
		       struct spi_target_port **ret, UNUSED struct error *error)
{
	static struct spi_target_port port = { arm, collect, close_target };

	assert_int_equal(settings->mode, 1);
	*ret = &port;
	return 0;
}

static int open_gpio(UNUSED struct platform *platform, UNUSED const struct gpio_config *line, UNUSED enum gpio_use use,
		     struct gpio_port **ret, UNUSED struct error *error)
{
	static struct gpio_port port = { .set = set_enable, .wait_edges = wait_edges, .close = close_gpio };

	*ret = &port;
	return 0;
}

#define N_REQUESTS 100
static uint8_t frames[N_REQUESTS][14], replies[N_REQUESTS][86];
static struct tpl_request requests[N_REQUESTS];

static int set_up(UNUSED void **state)
{
	static struct platform platform = { .open_spi = open_spi,
					    .open_spi_target = open_target,
					    .open_gpio = open_gpio };
	static struct clock clock = { .sleep_us = pass_time };
	struct bus_config bus = {
		.rx_device = "/dev/rx", .guard_us = 200, .enable.present = true, .interrupt.present = true
	};

	fake = (struct fake){ .mute_value = -1, .garble_value = -1 };
	memset(replies, 0xff, sizeof(replies));
	for (size_t i = 0; i < N_REQUESTS; i++) {
		frames[i][0] = 86;
		frames[i][1] = (uint8_t)i;
		requests[i] = (struct tpl_request){ frames[i], 14, replies[i], 86, .busy_us = 400 };
	}
	return tpl_open(&platform, &clock, &bus, &fake.tpl, NULL) < 0 ? -1 : tpl_enable(fake.tpl, NULL);
}

static int tear_down(UNUSED void **state)
{
	tpl_close(fake.tpl);
	return 0;
}

static void requests_share_a_receive_as_far_as_it_holds_them(UNUSED void **state)
{
	assert_int_equal(tpl_exchange(fake.tpl, requests, N_REQUESTS), 0);
	assert_int_equal(fake.n_arms, 3);
	for (size_t i = 0; i < N_REQUESTS; i++)
		assert_true(replies[i][0] == i && replies[i][85] == i);

	requests[0].reply_size = 4096;
	assert_int_equal(tpl_exchange(fake.tpl, requests, 1), -EMSGSIZE);
}

static void a_frame_waits_for_the_guard_time_and_for_the_reply_before_it(UNUSED void **state)
{
	assert_int_equal(tpl_exchange(fake.tpl, requests, 2), 0);
	assert_int_equal(fake.sent_us - fake.armed_us, 200);
	assert_int_equal(fake.frames[0].gap_us, 400);
	assert_int_equal(fake.frames[1].gap_us, 4);
}

static void a_wrong_echo_withholds_only_its_own_reply(UNUSED void **state)
{
	fake.garble_value = 1;
	assert_int_equal(tpl_exchange(fake.tpl, requests, 3), -EBADMSG);
	assert_true(requests[0].result == 0 && requests[1].result == -EBADMSG && requests[2].result == 0);
	assert_int_equal(replies[1][0], 0xff);
}

static void a_missing_answer_voids_its_receive_and_cancels_the_rest(UNUSED void **state)
{
	fake.mute_value = 50;
	assert_int_equal(tpl_exchange(fake.tpl, requests, N_REQUESTS), -ETIMEDOUT);
	assert_true(requests[39].result == 0 && requests[40].result == -ETIMEDOUT && requests[80].result == -ECANCELED);
}

static void a_failing_port_is_not_taken_for_a_silent_chain(UNUSED void **state)
{
	fake.port_result = -ETIMEDOUT;
	assert_int_equal(tpl_exchange(fake.tpl, requests, 1), -EIO);
	assert_int_equal(fake.armed, 0);
}

static void the_echo_and_intb_tell_what_is_wrong_with_the_transceiver(UNUSED void **state)
{
	static const uint8_t nop[6];
	struct error error;

	assert_int_equal(tpl_check_transceiver(fake.tpl, nop, sizeof(nop), &error), 0);
	fake.garble_value = 0;
	assert_int_equal(tpl_check_transceiver(fake.tpl, nop, sizeof(nop), &error), -ENOLINK);
	assert_contains(error.text, "echo on /dev/rx is garbled");
	fake.deaf = true;
	assert_int_equal(tpl_check_transceiver(fake.tpl, nop, sizeof(nop), &error), -ENOLINK);
	assert_contains(error.text, "INTB shows that it runs");
	fake.dead = true;
	assert_int_equal(tpl_enable(fake.tpl, NULL), 0);
	assert_int_equal(tpl_check_transceiver(fake.tpl, nop, sizeof(nop), &error), -ENOLINK);
	assert_contains(error.text, "INTB did not answer");
}

static void wake_pulses_have_no_clock(UNUSED void **state)
{
	assert_int_equal(tpl_send_pulses(fake.tpl, 25, 500), 0);
	assert_int_equal(fake.n_frames, 2);
	assert_true(fake.frames[0].size == 0 && fake.frames[0].hold_us == 25 && fake.frames[0].gap_us == 500);
	assert_true(fake.frames[1].size == 0 && fake.frames[1].hold_us == 25);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(requests_share_a_receive_as_far_as_it_holds_them),
		TEST(a_frame_waits_for_the_guard_time_and_for_the_reply_before_it),
		TEST(a_wrong_echo_withholds_only_its_own_reply),
		TEST(a_missing_answer_voids_its_receive_and_cancels_the_rest),
		TEST(a_failing_port_is_not_taken_for_a_silent_chain),
		TEST(the_echo_and_intb_tell_what_is_wrong_with_the_transceiver),
		TEST(wake_pulses_have_no_clock),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
