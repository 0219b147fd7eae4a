#include "host.h"

#define CODE(address) (get(host, address) >> 2)

static void scans_take_the_data_sheet_s_times(void **state)
{
	static const struct {
		unsigned channels, aux, diagnostics, control, time_us;
	} cases[] = {
		{ 0x3fff, 0, 0, 0x01, 148 },  { 0x3fff, 0, 0, 0x03, 82 },    { 0x3fff, 0, 0, 0x19, 3003 },
		{ 0xffff, 15, 1, 0x01, 235 }, { 0xffff, 15, 1, 0x13, 1647 }, { 0xffff, 15, 1, 0x59, 5472 },
		{ 0x3fff, 0, 0, 0x81, 190 },  { 0, 0, 0, 0xc1, 3750 },	     { 0x3fff, 0, 0, 0x1001, 148 + 960 },
	};
	struct host *host = spi_device(state);

	set(host, 0x63, 0x0a00);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		unsigned margin_us = 2 + cases[i].time_us / 100;

		set(host, 0x64, cases[i].channels);
		set(host, 0x65, cases[i].aux);
		set(host, 0x6b, cases[i].diagnostics);
		set(host, 0x66, cases[i].control);
		wait_us(host, cases[i].time_us - margin_us);
		assert_int_equal(peek(host, 0, 0x66) >> 13, 0);
		wait_us(host, 2 * margin_us);
		assert_int_equal(peek(host, 0, 0x66) >> 13, 5);
	}
}

static void every_input_has_its_scale(void **state)
{
	struct host *host = spi_device(state);

	host->module.n_aux = 1;
	host->module.aux[0] = (struct aux_config){ .pin = 3, .type = AUX_VOLTAGE };
	host->boards[0].pin_v[3] = 1;
	host->boards[0].channel_v[1] = -0.1;
	host->boards[0].channel_v[4] = 4;
	host->boards[0].shunt_v = -0.002;
	set(host, 0x5f, 2);
	set(host, 0x60, 8);
	set(host, 0x64, 0xffff);
	set(host, 0x65, 15);
	set(host, 0x6b, 1);
	for (unsigned gain = 0; gain < 7; gain++) {
		set(host, 0x62, gain << 6);
		scan(host, 0);
		assert_near((CODE(0x46) - 8192.0) * 2.3077 / 16384, -0.002 * (4 << gain), 1e-4);
	}
	assert_int_equal(CODE(0x48), 8192 - 328);
	assert_int_equal(CODE(0x55), 12704);
	assert_near(get(host, 0x56) * 80.0 / 65536, 47.1, 0.005);
	assert_near(CODE(0x57) * 2.3077 / 16384 / 3.02e-3 - 281.3, 25, 0.1);
	assert_int_equal(CODE(0x59), 8192);
	assert_int_equal(CODE(0x5c), 7100);
	assert_int_equal(get(host, 0x0a), 0x0501);
	set(host, 0x16, 0x0100);
	assert_int_equal(CODE(0x59), 0);
	set(host, 0x18, 0xe8ee);
	scan(host, 0);
	assert_near(CODE(0x55) * 65.0 / 16384, 25.5, 0.005);
}

static void old_results_stay_until_a_scan_ends(void **state)
{
	struct host *host = spi_device(state);

	scan(host, 0);
	host->boards[0].channel_v[0] = 2.5;
	set(host, 0x66, 0x8001);
	set(host, 0x66, 1);
	set(host, 0x64, 0);
	assert_int_equal(CODE(0x47), 11796);
	assert_int_equal(get(host, 0x03), 1);
	host->expected_violations = 2;
	wait_us(host, 200);
	assert_int_equal(CODE(0x47), 8192);

	host->boards[0].channel_v[0] = 1.25;
	host->boards[0].ignores_conversions = true;
	scan(host, 0);
	assert_int_equal(get(host, 0x66), 0);
	host->boards[0].ignores_conversions = false;
	set(host, 0x14, 1);
	scan(host, 0);
	assert_int_equal(CODE(0x47), 8192);
	defect(host, 0, "scan_timeout", 0);
	scan(host, 0);
	assert_int_equal(CODE(0x47), 4096);
	assert_int_equal(get(host, 0x06), 0x0800);
}

static void the_filter_starts_from_zero_and_a_ramp_needs_calibration(void **state)
{
	struct host *host = spi_device(state);

	host->boards[0].channel_v[0] = 2.5;
	scan(host, 0x0e00);
	assert_int_equal(CODE(0x47), 8192 * 3 / 8);
	set(host, 0x66, 0x8000);
	assert_int_equal(CODE(0x47), 8192);
	set(host, 0x65, 0x8000);
	scan(host, 0x0e00);
	assert_int_equal(CODE(0x47), 8192);
	set(host, 0x62, 0x4000);
	scan(host, 2);
	assert_int_not_equal(CODE(0x47), 8192);
	scan(host, 0xc0);
	scan(host, 2);
	assert_int_equal(CODE(0x47), 8192);
}

static void a_limit_has_hysteresis_and_drives_the_alert_pin(void **state)
{
	static const struct {
		double cell_v;
		bool alert;
	} steps[] = { { 4.1, false }, { 4.3, true }, { 4.1, true }, { 3.9, false } };
	struct host *host = spi_device(state);

	set(host, 0x14, 2);
	set(host, 0x1a, 0x3fff);
	set(host, 0x1f, 0xcccc);
	set(host, 0x20, 0xd708);
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		host->boards[0].channel_v[13] = steps[i].cell_v;
		scan(host, 0);
		assert_int_equal(get(host, 0x08), steps[i].alert << 13);
		assert_int_equal(max17852_model.alert_pin_high(host->chips), !steps[i].alert);
	}
}

static void every_limit_raises_its_own_alert(void **state)
{
	static const struct {
		unsigned limit, value, status, summary;
	} cases[] = {
		{ 0x20, 0, 0x1000, 0x8000 },	  { 0x22, 0xfffc, 0x0800, 0x2000 }, { 0x23, 0, 0x2000, 0 },
		{ 0x29, 0, 0x0400, 0 },		  { 0x2b, 0xfffc, 0x0200, 0 },	    { 0x2d, 0, 0x0040, 0x0080 },
		{ 0x2f, 0xfffc, 0x0040, 0x0040 }, { 0x31, 0, 0x0100, 0x0800 },	    { 0x33, 0xfffc, 0x0080, 0x0200 },
		{ 0x38, 0, 0x1000, 0x4000 },	  { 0x39, 0xffc0, 0x0800, 0x1000 }, { 0x3a, 0, 0x0100, 0x0400 },
		{ 0x3b, 0xffc0, 0x0080, 0x0100 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct host *host = spi_device(state);

		host->boards[0].channel_v[0] = 3.5;
		for (unsigned address = 0x1a; address <= 0x1d; address++)
			set(host, address, 0xffff);
		set(host, 0x64, 0xffff);
		set(host, 0x65, 15);
		set(host, cases[i].limit, cases[i].value);
		scan(host, 0x40);
		assert_int_equal(get(host, 0x02), 0x8000 | cases[i].status);
		assert_int_equal(get(host, 0x07), cases[i].summary);
		for (unsigned address = 0x1a; address <= 0x1d; address++)
			set(host, address, 0);
		assert_int_equal(get(host, 0x07), 0);
	}
}

static void each_diagnostic_fails_with_its_defect_and_only_then(void **state)
{
	static const struct {
		const char *defect;
		unsigned setting, value, control, result, low, high;
	} cases[] = {
		{ "vaa_low", 0x6b, 2, 0, 0x57, 0x13ca << 2, 0x1592 << 2 },
		{ "reference_drift", 0x6b, 0x30, 0, 0x58, 0x0fae << 2, 0x1024 << 2 },
		{ "comparator_offset", 0x6b, 4, 0, 0x57, 0x1ba0 << 2, 0x24a0 << 2 },
		{ "cell_gain", 0x6b, 5, 0, 0x57, 0x1d7d << 2, 0x1d97 << 2 },
		{ "adc_offset", 0x6b, 6, 0, 0x57, 0x1fea << 2, 0x2011 << 2 },
		{ "dac_stuck_bit", 0x6b, 7, 0, 0x57, 0x2f70 << 2, 0x3080 << 2 },
		{ "dac_stuck_bit", 0x6b, 8, 0, 0x57, 0x0fa0 << 2, 0x1060 << 2 },
		{ "thrm_offset", 0x6b, 9, 0, 0x57, 0x1fb0 << 2, 0x204f << 2 },
		{ "adc_stuck_high", 0x6b, 10, 0, 0x57, 0, 0 },
		{ "adc_stuck_low", 0x6b, 11, 0, 0x57, 0x3ffc << 2, 0x3ffc << 2 },
		{ "level_shifter_offset", 0x6b, 12, 0, 0x57, 0x1d59 << 2, 0x22a9 << 2 },
		{ "csa_offset", 0x6e, 0x0800, 0, 0x46, 0x8000, 0x8000 },
		{ "csa_gain", 0x6e, 0x1000, 0, 0x46, 0xe000, 0xe000 },
		{ "csa_gain", 0x6e, 0x1800, 0, 0x46, 0xfff0, 0xfffc },
		{ "alu_stuck_bit", 0x67, 0x8800, 0, 0x47, 0x4000, 0x4000 },
		{ "mux_resistance", 0x6b, 0x0100, 0, 0x47, 0xb850, 0xb850 },
		{ "cell_adc_offset", 0x6b, 0, 0, 0x47, 0xb850, 0xb850 },
		{ "cell_pin_open", 0x6c, 0xffff, 0x80, 0x0f, 0, 0 },
		{ "aux_pin_open", 0x6d, 1, 0, 0x59, 0x7000, 0x8000 },
		{ "block_divider", 0x6b, 0, 0, 0x55, 0xc680, 0xc680 },
		{ "adc_stuck_high", 0x62, 0x8000, 0, 0x06, 0, 0 },
		{ "comparator_offset", 0x62, 0x2000, 0x40, 0x06, 0, 0 },
		{ "aux_overvoltage", 0x6b, 0, 0, 0x06, 0, 0 },
		{ "dcin_mux", 0x6b, 0, 0, 0x06, 0, 0 },
		{ "calibration", 0x6b, 0, 0xc0, 0x07, 0, 0 },
		{ "switch_short", 0x43, 0xb000, 0x100, 0x12, 0, 0 },
		{ "switch_open", 0x6f, 0x1555, 0x140, 0x12, 0, 0 },
		{ "hv_monitor_dead", 0x15, 0x40, 0, 0x05, 8, 8 },
		{ "alert_logic_dead", 0x06, 0x8000, 0, 0x02, 0x8002, 0x8002 },
		{ "oscillator", 0x6b, 0, 0, 0x05, 0, 0 },
		{ "vddl_open", 0x6b, 0, 0, 0x05, 0, 0 },
		{ "gndl_open", 0x6b, 0, 0, 0x05, 0, 0 },
		{ "hv_low", 0x6b, 0, 0, 0x05, 0, 0 },
		{ "hv_high", 0x6b, 0, 0, 0x05, 0, 0 },
		{ "hv_headroom", 0x6b, 0, 0, 0x05, 0, 0 },
		{ "spi_oscillator", 0x6b, 0, 0, 0x03, 0, 0 },
		{ "wrong_model", 0x6b, 0, 0, 0x00, 0x8520, 0x852f },
	};
	static const uint16_t setup[][2] = { { 0x64, 0xffff }, { 0x65, 15 },	     { 0x1b, 0x3fff },
					     { 0x3e, 0x2000 }, { 0x41, 0x1dd << 6 }, { 0x42, 0x1d3 << 6 },
					     { 0x44, 0x8100 }, { 0x45, 0x9000 } };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
		struct host *host = spi_device(state);
		size_t row = i / 2;
		bool faulty = i % 2;

		if (faulty)
			defect(host, 0, cases[row].defect, 0);
		for (size_t step = 0; step < ARRAY_SIZE(setup); step++)
			set(host, setup[step][0], setup[step][1]);
		set(host, cases[row].setting, cases[row].value);
		scan(host, cases[row].control);

		unsigned result = get(host, cases[row].result);

		if ((result < cases[row].low || result > cases[row].high) != faulty)
			fail_msg("%s, %s: 0x%04x", cases[row].defect, faulty ? "present" : "absent", result);
	}
}

static void a_broken_wire_flags_the_cells_on_both_sides(void **state)
{
	struct host *host = spi_device(state);

	set(host, 0x44, 0x8100);
	set(host, 0x45, 0x9000);
	host->boards[0].open_wires = BIT(5);
	scan(host, 0x180);
	assert_int_equal(get(host, 0x12), BIT(4));
	assert_int_equal(host->boards[0].bleeding, 0x1555);
	scan(host, 0x1c0);
	assert_int_equal(get(host, 0x12), BIT(5));
	assert_int_equal(get(host, 0x05), 1);
	set(host, 0x66, 0x181);
	host->expected_violations = 1;
}

int run_measuring_tests(void)
{
	const struct CMUnitTest tests[] = {
		HOST_TEST(scans_take_the_data_sheet_s_times),
		HOST_TEST(every_input_has_its_scale),
		HOST_TEST(old_results_stay_until_a_scan_ends),
		HOST_TEST(the_filter_starts_from_zero_and_a_ramp_needs_calibration),
		HOST_TEST(a_limit_has_hysteresis_and_drives_the_alert_pin),
		HOST_TEST(every_limit_raises_its_own_alert),
		HOST_TEST(each_diagnostic_fails_with_its_defect_and_only_then),
		HOST_TEST(a_broken_wire_flags_the_cells_on_both_sides),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
