#include <errno.h>

#include "host.h"

#define MINUTE_US (60 * US_PER_S)
#define HOUR_US (60 * MINUTE_US)

static void balance(struct host *host, unsigned cells, unsigned expiry, unsigned control)
{
	set(host, 0x80, 0);
	set(host, 0x70, expiry);
	set(host, 0x6f, cells);
	set(host, 0x80, control);
}

static void manual_balancing_ends_unless_its_timer_is_restarted(void **state)
{
	struct host *host = spi_device(state);

	balance(host, 0x2001, 0, 0x1000);
	assert_int_equal(host->boards[0].bleeding, 0);
	balance(host, 0x2001, 10, 0x1000);
	wait_us(host, 6 * US_PER_S);
	assert_int_equal(get(host, 0x81), 0x5806);
	set(host, 0x6f, 0xa001);
	wait_us(host, HOUR_US);
	assert_near(host->boards[0].bled_s[13], 16, 0.001);
	set(host, 0x6f, 0xa001);
	assert_int_equal(host->boards[0].bleeding, 0);
	assert_int_equal(get(host, 0x80), 0x9000);
	set(host, 0x70, 20);
	assert_int_equal(get(host, 0x70), 10);
	host->expected_violations = 1;
}

static void a_scan_can_open_the_switches(void **state)
{
	struct host *host = spi_device(state);

	host->boards[0].lead_ohm = 0.1;
	balance(host, 1, 1, 0x1800);
	scan(host, 0);
	assert_true(get(host, 0x47) < 0xb850);
	scan(host, 0x1000);
	assert_int_equal(get(host, 0x47), 0xb850);
	assert_int_equal(host->boards[0].bleeding, 1);
}

static void automatic_timers_count_conducting_time(void **state)
{
	struct host *host = spi_device(state);

	set(host, 0x71, 1);
	balance(host, 3, 2, 0x2000);
	assert_int_equal(host->boards[0].bleeding, 2);
	wait_us(host, 63 * US_PER_S);
	assert_int_equal(get(host, 0x80) >> 14, 1);
	set(host, 0x66, 1);
	host->expected_violations = 1;
	wait_us(host, 2 * US_PER_S);
	assert_int_equal(get(host, 0x80) >> 14, 2);
	assert_near(host->boards[0].bled_s[0], 2, 1e-6);
	assert_near(host->boards[0].bled_s[1], 1, 1e-6);
	assert_near(host->boards[0].bled_s[2], 0, 1e-6);
}

static void emergency_discharge_takes_every_cell_and_reports_progress(void **state)
{
	struct host *host = spi_device(state);

	set(host, 0x7f, 0x0100);
	balance(host, 0, 1, 0x08f8);
	wait_us(host, 90 * MINUTE_US);
	assert_int_equal(get(host, 0x04), 0x1000);
	wait_us(host, 10 * HOUR_US);
	assert_int_equal(get(host, 0x04), 0x1800);
	for (size_t channel = 0; channel < 14; channel++)
		assert_near(host->boards[0].bled_s[channel], 3600, 1e-3);
}

static void group_balancing_stops_each_cell_at_the_threshold(void **state)
{
	struct host *host = spi_device(state);

	host->boards[0].channel_v[1] = 3.8;
	set(host, 0x7e, 0xbd70);
	balance(host, 3, 100, 0x34f3);
	wait_us(host, 20 * US_PER_S);
	assert_int_equal(get(host, 0x82), 0x4001);
	set(host, 0x83, 1);
	assert_int_equal(get(host, 0x47), 0xb850);
	host->boards[0].channel_v[1] = 3.6;
	wait_us(host, 5 * US_PER_S);
	assert_int_equal(get(host, 0x82), 0x8003);
	assert_int_equal(host->boards[0].bleeding, 0);
}

static void heat_stops_balancing_and_then_the_device(void **state)
{
	struct host *host = spi_device(state);

	balance(host, 1, 0x3ff, 0x1004);
	host->boards[0].die_c = 125;
	wait_us(host, 1);
	assert_int_equal(host->boards[0].bleeding, 0);
	assert_int_equal(get(host, 0x04), 0x4000);
	host->boards[0].die_c = 150;
	wait_us(host, 1);
	assert_int_equal(get(host, 0x00), 0);
	host->boards[0].die_c = 100;
	wait_us(host, 2000);
	assert_int_equal(get(host, 0x02), 0x4000);
}

static void misuse_of_a_flexible_pack_is_counted(void **state)
{
	struct host *host = spi_device(state);

	set(host, 0x18, 0xefdd);
	set(host, 0x18, 0xefee);
	balance(host, 0x3000, 10, 0x1000);
	host->expected_violations = 2;
	defect(host, 0, "no_external_dcin", 0);
	set(host, 0x18, 0x2fee);
	assert_int_equal(peek(host, 0, 0x02), 0x4000);
	assert_int_equal(host->boards[0].bleeding, 0);
}

static void gpio_pins_drive_and_read(void **state)
{
	struct host *host = spi_device(state);

	host->boards[0].pin_levels = 0x6;
	set(host, 0x16, 0x0b09);
	set(host, 0x17, 0x0c00);
	assert_int_equal(host->boards[0].output_levels, 8);
	assert_int_equal(get(host, 0x17), 0x0c0a);
	defect(host, 0, "gpio_stuck_low", 3);
	assert_int_equal(get(host, 0x17), 0x0c02);
}

static unsigned i2c_status_after(struct host *host, unsigned command)
{
	set(host, 0x8a, 0);
	set(host, 0x8b, command);
	assert_int_equal(get(host, 0x8a), 0x4000);
	wait_us(host, 1000);
	return get(host, 0x8a);
}

static void the_i2c_master_reaches_a_memory(void **state)
{
	struct host *host = spi_device(state);

	set(host, 0x16, 0x8000);
	set(host, 0x84, 0x1110);
	set(host, 0x85, 0x0102);
	set(host, 0x86, 0x0304);
	assert_int_equal(i2c_status_after(host, 0x78a0), 0xc000);
	assert_int_equal(i2c_status_after(host, 0xb8a1), 0xc000);
	assert_int_equal(get(host, 0x87), 0x0203);
	assert_int_equal(i2c_status_after(host, 0x00a2), 0x8080);
	defect(host, 0, "i2c_contention", 0);
	assert_int_equal(i2c_status_after(host, 0x00a1), 0xc030);
	set(host, 0x89, 0xa430);
	assert_int_equal(i2c_status_after(host, 0x00a1), 0x8030);
	assert_int_equal(get(host, 0x03), 4);
}

static void defects_are_checked_by_name_and_place(void **state)
{
	struct host *host = spi_device(state);

	for (const char *const *name = max17852_model.defects; *name; name++)
		assert_int_equal(max17852_model.set_defect(host->chips, 0, *name, 0, false), 0);
	assert_int_equal(max17852_model.set_defect(host->chips, 0, "nothing", 0, true), -ENOENT);
	assert_int_equal(max17852_model.set_defect(host->chips, 0, "switch_open", 14, true), -ERANGE);
	defect(host, 0, "register_upset", 0x20);
	assert_int_equal(get(host, 0x20), 0xfff8);
}

int run_feature_tests(void)
{
	const struct CMUnitTest tests[] = {
		HOST_TEST(manual_balancing_ends_unless_its_timer_is_restarted),
		HOST_TEST(a_scan_can_open_the_switches),
		HOST_TEST(automatic_timers_count_conducting_time),
		HOST_TEST(emergency_discharge_takes_every_cell_and_reports_progress),
		HOST_TEST(group_balancing_stops_each_cell_at_the_threshold),
		HOST_TEST(heat_stops_balancing_and_then_the_device),
		HOST_TEST(misuse_of_a_flexible_pack_is_counted),
		HOST_TEST(gpio_pins_drive_and_read),
		HOST_TEST(the_i2c_master_reaches_a_memory),
		HOST_TEST(defects_are_checked_by_name_and_place),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
