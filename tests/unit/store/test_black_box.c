#include <errno.h>
#include <stdlib.h>

#include "fixture.h"

static struct black_box_info boxes[32];
static char *csv;

static size_t list(struct fixture *f)
{
	return store_black_boxes(f->store, boxes, ARRAY_SIZE(boxes));
}

static void scan(struct fixture *f, int count, uint64_t period_us)
{
	for (int n = 0; n < count; n++) {
		f->snapshot->now_us = f->now_us += period_us;
		for (size_t i = 0; i < f->snapshot->n_strings; i++)
			f->snapshot->strings[i].taken_us = f->now_us;
		store_record(f->store, f->snapshot);
		/* The core publishes more snapshots than there are scans. */
		store_record(f->store, f->snapshot);
	}
	rest(f);
}

static void scan_s(struct fixture *f, int seconds)
{
	scan(f, 10 * seconds, 100000);
}

static uint64_t trip(struct fixture *f, const char *string)
{
	struct event event = add_event(f, "trip", string);

	store_trigger(f->store, &event, f->now_us);
	return event.seq;
}

/* Returns the number of rows below the header. */
static size_t export(struct fixture *f, uint64_t seq)
{
	size_t n_lines = 0;

	free(csv);
	csv = NULL;
	assert_int_equal(store_black_box_csv(f->store, seq, &csv, NULL), 0);
	for (const char *c = csv; *c; c++)
		n_lines += *c == '\n';
	return n_lines - 1;
}

static double first_time_s(void)
{
	return strtod(strchr(csv, '\n') + 1, NULL);
}

static void a_box_holds_the_scans_around_the_trip_and_outlasts_a_crash(void **state)
{
	struct fixture *f = *state;

	configure(f, "a b", 0, "");
	start(f);
	struct string_snapshot *string = &f->snapshot->strings[1];

	string->summary = (struct summary){ STATE_CONNECTED, true, 52.8, -12.5, .gauge.soc_pct = 50 };
	string->charge_closed = string->discharge_closed = true;
	string->cell_v[0] = 3.3012;
	string->cell_v[15] = -0.25;
	string->temperature_c[0] = -12.34;
	scan_s(f, 60);
	uint64_t seq = trip(f, "b");

	string->summary.state = STATE_FAULT;
	string->charge_closed = false;
	scan_s(f, 1);
	assert_int_equal(list(f), 0);
	scan_s(f, 5);
	crash(f);

	start(f);
	assert_int_equal(list(f), 1);
	assert_int_equal(boxes[0].seq, seq);
	assert_string_equal(boxes[0].code, "cell_overvoltage");
	assert_string_equal(boxes[0].string, "b");
	assert_int_equal(boxes[0].n_scans, 100 + 1 + 21);
	assert_int_equal(export(f, seq), boxes[0].n_scans);
	assert_contains(csv, "cell_16_v,temperature_1_c\n-10.000000,1,b,connected,1,1,1,52.800,-12.500,,,50.00,");
	assert_contains(csv, ",3.3012,,,,,,,,,,,,,,,-0.2500,-12.34\n0.100000,1,b,fault,1,0,1,");
}

static void the_scans_before_a_trip_outlast_a_loss_of_power_at_the_trip(void **state)
{
	struct fixture *f = *state;

	start(f);
	scan_s(f, 3);
	uint64_t seq = trip(f, "main");

	crash(f);
	start(f);
	assert_int_equal(export(f, seq), 30);
}

static void a_box_that_is_still_filling_is_written_at_the_stop(void **state)
{
	struct fixture *f = *state;

	start(f);
	scan_s(f, 3);
	uint64_t seq = trip(f, "");

	scan_s(f, 1);
	assert_int_equal(export(f, seq), 40);
	stop(f);
	start(f);
	assert_int_equal(export(f, seq), 40);
	assert_contains(csv, "cell_16_v");
}

static void a_trip_of_the_pack_holds_a_summary_of_every_string_in_order_of_time(void **state)
{
	struct fixture *f = *state;

	configure(f, "a b", 0, "");
	start(f);
	scan_s(f, 1);
	uint64_t seq = trip(f, "");

	scan_s(f, 3);
	assert_int_equal(export(f, seq), 2 * 31);
	assert_contains(csv, "temperature_max_c\n-0.900000,1,a,");
	assert_contains(csv, ",\n-0.900000,1,b,");
	assert_true(strstr(csv, "-0.900000,1,b,") < strstr(csv, "-0.800000,1,a,"));
}

static void a_trip_without_scans_has_a_row_for_its_change_of_state(void **state)
{
	struct fixture *f = *state;

	start(f);
	scan_s(f, 1);
	f->snapshot->now_us = f->now_us += US_PER_S;
	f->snapshot->strings[0].summary.state = STATE_FAULT;
	store_record(f->store, f->snapshot);
	assert_int_equal(export(f, trip(f, "main")), 11);
	assert_contains(csv, "\n0.000000,1,main,fault,");
}

static void trips_close_together_share_a_box(void **state)
{
	struct fixture *f = *state;

	configure(f, "a b", 0, "");
	start(f);
	scan_s(f, 20);
	trip(f, "a");
	scan_s(f, 1);
	uint64_t second = trip(f, "a");

	trip(f, "b");
	scan_s(f, 5);
	assert_int_equal(list(f), 2);
	export(f, second);
	assert_near(first_time_s(), -11, 0);
}

static void several_chains_make_one_row_a_period(void **state)
{
	struct fixture *f = *state;
	struct string_config *string = &f->config->strings[0];
	struct chain_config *own = string->chains, four[] = { *own, *own, *own, *own };

	string->chains = four;
	string->n_chains = ARRAY_SIZE(four);
	start(f);
	string->chains = own;
	string->n_chains = 1;
	for (int i = 0; i < 300; i++) {
		scan(f, 1, 97000);
		scan(f, 3, 1000);
	}
	assert_int_equal(export(f, trip(f, "main")), 101);
}

static void a_long_window_on_a_large_pack_is_thinned_out_to_a_megabyte(void **state)
{
	struct fixture *f = *state;

	configure(f, "main", 62, "storage: {black_box_before_s: 120}");
	start(f);
	scan_s(f, 130);
	uint64_t seq = trip(f, "main");

	scan_s(f, 3);
	assert_true(export(f, seq) > 300);
	assert_near(first_time_s(), -120, 0.5);

	CLEANUP(bytes_release) struct bytes file = read_file(path_of(f, "blackbox-1"));

	assert_true(file.size <= 1024 * 1024);
}

static void only_the_newest_boxes_are_kept(void **state)
{
	struct fixture *f = *state;
	struct error error;

	configure(f, "main", 0, "storage: {max_black_boxes: 3}");
	start(f);
	for (int i = 0; i < 5; i++) {
		trip(f, "main");
		scan_s(f, 3);
	}
	assert_int_equal(list(f), 3);
	assert_int_equal(boxes[0].seq, 3);
	assert_false(exists(f, "blackbox-2"));
	assert_true(exists(f, "blackbox-3"));
	assert_int_equal(store_black_box_csv(f->store, 2, &csv, &error), -ENOENT);
	assert_string_equal(error.text, "there is no black box for event 2");

	stop(f);
	configure(f, "main", 0, "storage: {max_black_boxes: 1}");
	start(f);
	assert_int_equal(list(f), 1);
	assert_false(exists(f, "blackbox-4"));
}

static void a_flood_of_trips_is_bounded_and_the_last_box_is_still_saved(void **state)
{
	struct fixture *f = *state;
	uint64_t seq = 0;

	configure(f, "main", 62, "");
	start(f);
	disk.n_blocks = 0;
	for (int i = 0; i < 60; i++) {
		seq = trip(f, "main");
		scan_s(f, 3);
	}
	assert_in_range(disk.n_blocks * 4096, 1, 10000000);
	assert_in_range(list(f), 5, 20);
	stop(f);
	start(f);
	assert_int_equal(export(f, seq), 122);
}

static void a_damaged_box_says_so_and_one_of_a_later_release_is_left_alone(void **state)
{
	struct fixture *f = *state;
	struct error error;

	start(f);
	for (int i = 0; i < 3; i++) {
		trip(f, "main");
		scan_s(f, 3);
	}
	stop(f);
	set_version(f, "blackbox-1", 2);
	flip_bit(f, "blackbox-2", 30);
	flip_bit(f, "blackbox-3", 1000);
	write_file(path_of(f, "blackbox-3.csv"), "mine", 4);
	configure(f, "main", 0, "storage: {max_black_boxes: 2}");
	start(f);
	assert_true(exists(f, "blackbox-1"));
	assert_int_equal(list(f), 2);
	assert_string_equal(boxes[0].code, "damaged");
	assert_int_equal(store_black_box_csv(f->store, 3, &csv, &error), -EBADMSG);
	assert_contains(error.text, "damaged");
}

static void without_a_directory_everything_works_from_ram(void **state)
{
	struct fixture *f = *state;

	f->directory[0] = '\0';
	start(f);
	scan_s(f, 1);
	uint64_t seq = trip(f, "main");

	scan_s(f, 3);
	assert_int_equal(list(f), 1);
	assert_int_equal(export(f, seq), 31);
	store_save(f->store, f->memory, true);
	assert_true(store_settled(f->store));
	assert_false(store_problem(f->store, NULL));
	f->snapshot->summary.gauge.energy_in_wh = 5;
	store_bound_energy(f->store, f->snapshot);
	assert_near(f->snapshot->summary.gauge.energy_in_wh, 5, 0);
}

int run_black_box_tests(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(a_box_holds_the_scans_around_the_trip_and_outlasts_a_crash),
		STORE_TEST(the_scans_before_a_trip_outlast_a_loss_of_power_at_the_trip),
		STORE_TEST(a_box_that_is_still_filling_is_written_at_the_stop),
		STORE_TEST(a_trip_of_the_pack_holds_a_summary_of_every_string_in_order_of_time),
		STORE_TEST(a_trip_without_scans_has_a_row_for_its_change_of_state),
		STORE_TEST(trips_close_together_share_a_box),
		STORE_TEST(several_chains_make_one_row_a_period),
		STORE_TEST(a_long_window_on_a_large_pack_is_thinned_out_to_a_megabyte),
		STORE_TEST(only_the_newest_boxes_are_kept),
		STORE_TEST(a_flood_of_trips_is_bounded_and_the_last_box_is_still_saved),
		STORE_TEST(a_damaged_box_says_so_and_one_of_a_later_release_is_left_alone),
		STORE_TEST(without_a_directory_everything_works_from_ram),
	};
	int failures = cmocka_run_group_tests_name("black box", tests, NULL, NULL);

	free(csv);
	return failures;
}
