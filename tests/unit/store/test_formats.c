/* The files in golden/ were packed by a script from the tables of docs/storage.md. They never change. */
#include <errno.h>
#include <stdlib.h>

#include "fixture.h"
#include "store/identity.h"

static void expect_same(const struct bytes *actual, const struct bytes *expected)
{
	assert_int_equal(actual->size, expected->size);
	assert_memory_equal(actual->data, expected->data, expected->size);
}

/* Checks what the files of both versions hold. */
static struct saved_state read_state(const struct bytes *file)
{
	struct saved_state saved;

	assert_int_equal(state_decode(file->data, file->size, &saved), 0);
	const struct string_memory *string = &saved.memory->strings[0];
	const struct fault *fault = &saved.memory->latched[0];

	assert_string_equal(saved.names.of[0], "main");
	assert_true(string->held_open);
	assert_near(string->gauge.energy_in_wh, 1234.5, 0);
	assert_near(string->gauge.energy_out_wh, 1000.25, 0);
	assert_near(string->gauge.slots[0], 0.625, 0);
	assert_int_equal(string->n_cells, 3);
	assert_near(string->cells[2].slots[1], 6, 0);
	assert_false(known(string->cells[2].slots[2]));
	assert_int_equal(saved.memory->n_latched, 2);
	assert_true(fault->code == LIMIT_DEEP_DISCHARGE && fault->string == 0 && fault->module == 1 &&
		    fault->cell == 3);
	assert_true(fault->value == 1.5 && fault->limit == 2 && !known(fault->release));
	assert_true(fault[1].code == FAULT_EMERGENCY_STOP && fault[1].string == -1);
	assert_string_equal(fault[1].detail, "pressed");
	assert_true(saved.identities[0].named);
	return saved;
}

static void state_of_version_1_is_read(UNUSED void **state)
{
	CLEANUP(bytes_release) struct bytes file = golden("state-v1");
	struct saved_state saved = read_state(&file);

	assert_int_equal(saved.identities[0].buses.count, 0);
	assert_int_equal(saved.memory->strings[0].switching.precharge_tries, 0);
	memory_free(saved.memory);
}

static void state_of_version_2_is_read_and_written(UNUSED void **state)
{
	struct chain_config chain = { .bus = { BUS_I2C, "/dev/i2c-1", .address = 0x2c } };
	struct string_config string = { .named = true, .n_chains = 1, .chains = &chain };
	CLEANUP(bytes_release) struct bytes file = golden("state-v2"), again = { 0 };
	struct saved_state saved = read_state(&file);
	const struct switch_memory *switching = &saved.memory->strings[0].switching;

	assert_true(switching->precharge_tries == 2 && switching->wrong_way_tries == 1);
	assert_true(switching->wrong_way_ah == 0.25 && switching->recent_a == -30);
	assert_int_equal(switching->collapses, 3);

	string.switching.contactors[CONTACTOR_PRECHARGE].coil = (struct gpio_config){ true, "gpiochip0", "PRECHARGE" };
	string.switching.contactors[CONTACTOR_POSITIVE].coil = (struct gpio_config){ true, "/dev/gpiochip0", "", 17 };
	struct string_identity identity = identity_of(&string);

	assert_int_equal(saved.identities[0].buses.of[0], identity.buses.of[0]);
	assert_int_equal(saved.identities[0].coils.of[1], identity.coils.of[1]);
	state_encode(&again, 7, &saved.names, &identity, saved.memory);
	memory_free(saved.memory);
	expect_same(&again, &file);
}

static void counters_of_version_1_are_read_and_written(UNUSED void **state)
{
	CLEANUP(bytes_release) struct bytes file = golden("counters-v1"), again = { 0 };
	struct saved_counters saved;

	assert_int_equal(counters_decode(file.data, file.size, &saved), 0);
	assert_int_equal(saved.seq_limit, 1042);
	assert_near(saved.rest_wh[FLOW_OUT], 2, 0);
	assert_string_equal(saved.meters[0].string, "main");
	assert_near(saved.meters[0].limit_wh[FLOW_IN], 1300, 0);
	assert_near(saved.meters[0].counted_wh[FLOW_OUT], 1000.25, 0);
	counters_encode(&again, 9, &saved);
	expect_same(&again, &file);
}

static void keep_event(void *kept, const struct event *event)
{
	*(struct event *)kept = *event;
}

static void events_of_version_1_are_read_and_written(UNUSED void **state)
{
	CLEANUP(bytes_release) struct bytes file = golden("events-v1"), again = { 0 };
	struct event event;
	struct log_summary summary = events_decode(file.data, file.size, keep_event, &event);

	assert_true(summary.last_seq == 42 && summary.delivered == 41 && summary.n_damaged_bytes == 0);
	assert_true(event.seq == 42 && event.time_ms == 1700000000123 && event.module == 1 && event.cell == 3);
	assert_true(event.value == 1.5 && event.limit == 2);
	assert_string_equal(event.type, "fault_raised");
	assert_string_equal(event.code, "deep_discharge");
	assert_string_equal(event.level, "trip");
	assert_string_equal(event.string, "main");
	assert_string_equal(event.message, "Cell 3 is empty at 25 \u00b0C.");
	event_encode(&again, &event);
	delivered_encode(&again, 41);
	expect_same(&again, &file);
}

/* Its states are in another order than the daemon's. */
static void a_black_box_of_version_1_is_read(UNUSED void **state)
{
	CLEANUP(bytes_release) struct bytes file = golden("blackbox-v1");
	char *csv;

	assert_int_equal(box_to_csv(file.data, file.size, 42, &csv), 0);
	assert_string_equal(csv,
			    "time_s,simulated,string,state,valid,charge_closed,discharge_closed,voltage_v,current_a,"
			    "pack_current_a,load_v,soc_pct,charge_current_limit_a,discharge_current_limit_a,"
			    "cell_min_v,cell_max_v,temperature_min_c,temperature_max_c,cell_1_v,cell_2_v,"
			    "temperature_1_c\n"
			    "-0.100000,0,main,connected,1,1,1,4.750,-10.000,-20.000,4.500,5.00,60.00,100.00,1.5000,"
			    "3.2500,24.00,25.00,3.2500,1.5000,25.00\n"
			    "0.050000,0,main,fault,0,1,0,,,,,,,,,,,,,,\n");
	free(csv);
}

/* 0 if any decoder takes it as whole and intact. */
static int decode_any(const uint8_t *data, size_t size)
{
	struct saved_state state;
	struct saved_counters counters;
	struct event event;
	struct log_summary summary = events_decode(data, size, keep_event, &event);
	char *csv;

	if (state_decode(data, size, &state) == 0) {
		memory_free(state.memory);
		return 0;
	}
	if (box_to_csv(data, size, 0, &csv) == 0) {
		free(csv);
		return 0;
	}
	return summary.n_records == 2 || counters_decode(data, size, &counters) == 0 ? 0 : -EBADMSG;
}

static const char *const names[] = { "state-v1", "state-v2", "counters-v1", "events-v1", "blackbox-v1" };

static void every_flipped_bit_and_every_lost_end_is_noticed(UNUSED void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		CLEANUP(bytes_release) struct bytes file = golden(names[i]);

		assert_int_equal(decode_any(file.data, file.size), 0);
		for (size_t bit = 0; bit < 8 * file.size; bit++) {
			file.data[bit / 8] ^= BIT(bit % 8);
			assert_int_equal(decode_any(file.data, file.size), -EBADMSG);
			file.data[bit / 8] ^= BIT(bit % 8);
			assert_int_equal(decode_any(file.data, bit / 8), -EBADMSG);
		}
	}
}

/* For the sanitizers: with a fitting checksum, nonsense reaches the fields. */
static void nonsense_under_a_good_checksum_is_refused_or_harmless(UNUSED void **state)
{
	static const uint8_t values[] = { 0, 1, 0x2c, 0x2d, 0x7f, 0xff };
	size_t n_refused = 0, n_taken = 0;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		CLEANUP(bytes_release) struct bytes file = golden(names[i]);

		for (uint8_t *frame = file.data, *end; frame < file.data + file.size; frame = end + 4) {
			end = frame + 20 + (frame[8] | frame[9] << 8);
			for (size_t n = 0; n < (size_t)(end - frame - 12) * sizeof(values); n++) {
				uint8_t *byte = frame + 12 + n / sizeof(values), before = *byte;

				*byte = values[n % sizeof(values)];
				reseal(frame);
				*(decode_any(file.data, file.size) < 0 ? &n_refused : &n_taken) += 1;
				*byte = before;
			}
			reseal(frame);
		}
	}
	assert_true(n_refused > 100 && n_taken > 100);
}

int run_format_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(state_of_version_1_is_read),
		cmocka_unit_test(state_of_version_2_is_read_and_written),
		cmocka_unit_test(counters_of_version_1_are_read_and_written),
		cmocka_unit_test(events_of_version_1_are_read_and_written),
		cmocka_unit_test(a_black_box_of_version_1_is_read),
		cmocka_unit_test(every_flipped_bit_and_every_lost_end_is_noticed),
		cmocka_unit_test(nonsense_under_a_good_checksum_is_refused_or_harmless),
	};

	return cmocka_run_group_tests_name("formats", tests, NULL, NULL);
}
