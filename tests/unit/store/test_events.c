#include <errno.h>

#include "fixture.h"

static struct event found[64];

static size_t events_after(struct fixture *f, uint64_t seq)
{
	return store_events_after(f->store, seq, found, ARRAY_SIZE(found));
}

static uint64_t add_events(struct fixture *f, int count)
{
	uint64_t seq = 0;

	for (int i = 0; i < count; i++) {
		seq = add_event(f, "info", "").seq;
		rest(f);
	}
	return seq;
}

static void numbers_start_at_1_and_have_no_gap_at_a_clean_restart(void **state)
{
	struct fixture *f = *state;

	start(f);
	assert_int_equal(add_events(f, 3), 3);
	stop(f);
	start(f);
	assert_int_equal(add_events(f, 1), 4);
	assert_int_equal(events_after(f, 1), 3);
	assert_int_equal(found[0].seq, 2);
	assert_int_equal(strlen(found[0].message), 150);
	assert_int_equal(store_events_after(f->store, 0, found, 2), 2);
	assert_int_equal(events_after(f, UINT64_MAX), 0);
}

static void events_and_their_confirmation_outlast_a_crash(void **state)
{
	struct fixture *f = *state;

	start(f);
	add_events(f, 5);
	store_set_delivered(f->store, 3);
	store_set_delivered(f->store, 2);
	crash(f);
	start(f);
	assert_int_equal(store_delivered(f->store), 3);
	assert_int_equal(events_after(f, 3), 2);
}

static void numbers_rise_even_if_the_last_events_never_reached_the_disk(void **state)
{
	struct fixture *f = *state;

	start(f);
	add_events(f, 3000);
	break_disk(ENOSPC, 0);
	uint64_t last = add_events(f, 400);

	crash(f);
	start(f);
	assert_int_equal(events_after(f, last - 400), 0);
	assert_true(add_events(f, 1) > last);
}

static void numbers_rise_even_if_every_file_is_damaged(void **state)
{
	struct fixture *f = *state;

	start(f);
	uint64_t last = add_events(f, 5);

	crash(f);
	write_file(path_of(f, "events"), "junk", 4);
	flip_bit(f, "counters.0", 22);
	flip_bit(f, "counters.1", 22);
	start(f);
	assert_true(add_events(f, 1) > last);
}

static void damage_costs_only_the_event_that_it_touches(void **state)
{
	struct fixture *f = *state;

	start(f);
	add_events(f, 10);
	stop(f);
	flip_bit(f, "events", 1000);
	start(f);
	assert_contains(logged(f), "9 events are left");
	assert_true(exists(f, "events.damaged"));
	assert_int_equal(add_events(f, 1), 11);
	stop(f);
	start(f);
	assert_string_equal(logged(f), "");
	assert_int_equal(events_after(f, 0), 10);
}

static void an_append_that_was_cut_off_is_made_good(void **state)
{
	struct fixture *f = *state;

	start(f);
	break_disk(ENOSPC, 100);
	add_events(f, 2);
	break_disk(0, 0);
	pass_s(f, 60);
	crash(f);
	start(f);
	assert_string_equal(logged(f), "");
	assert_int_equal(events_after(f, 0), 2);
}

static void the_log_of_a_later_release_is_kept(void **state)
{
	struct fixture *f = *state;

	start(f);
	stop(f);
	set_version(f, "events", 2);
	start(f);
	assert_contains(logged(f), "a later release");
	assert_true(exists(f, "events.v2"));
}

static void the_log_keeps_the_newest_events_in_a_bounded_file(void **state)
{
	struct fixture *f = *state;

	configure(f, "main", 0, "storage: {max_events: 10}");
	start(f);
	add_events(f, 60);
	stop(f);
	start(f);
	assert_int_equal(events_after(f, 0), 10);
	assert_int_equal(found[0].seq, 51);

	CLEANUP(bytes_release) struct bytes file = read_file(path_of(f, "events"));

	assert_true(file.size < 20 * 260);
}

static void a_flood_is_bounded_and_leaves_room_for_a_trip(void **state)
{
	struct fixture *f = *state;

	start(f);
	disk.n_blocks = 0;
	for (int i = 0; i < 20000; i++) {
		add_event(f, "info", "");
		if (i % 50 == 0)
			rest(f);
	}
	assert_in_range(disk.n_blocks, 1, 100);

	uint64_t trip = add_event(f, "trip", "").seq;

	crash(f);
	start(f);
	assert_int_equal(events_after(f, trip - 1), 1);
}

static void a_day_of_nothing_but_events_writes_less_than_5_mb(void **state)
{
	struct fixture *f = *state;

	start(f);
	disk.n_blocks = 0;
	for (int minute = 0; minute < 24 * 60; minute++) {
		for (int i = 0; i < 60; i++)
			add_event(f, i ? "info" : "trip", "");
		pass_s(f, 60);
	}
	assert_in_range(disk.n_blocks * 4096, 1, 5000000);
}

int run_event_tests(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(numbers_start_at_1_and_have_no_gap_at_a_clean_restart),
		STORE_TEST(events_and_their_confirmation_outlast_a_crash),
		STORE_TEST(numbers_rise_even_if_the_last_events_never_reached_the_disk),
		STORE_TEST(numbers_rise_even_if_every_file_is_damaged),
		STORE_TEST(damage_costs_only_the_event_that_it_touches),
		STORE_TEST(an_append_that_was_cut_off_is_made_good),
		STORE_TEST(the_log_of_a_later_release_is_kept),
		STORE_TEST(the_log_keeps_the_newest_events_in_a_bounded_file),
		STORE_TEST(a_flood_is_bounded_and_leaves_room_for_a_trip),
		STORE_TEST(a_day_of_nothing_but_events_writes_less_than_5_mb),
	};

	return cmocka_run_group_tests_name("events", tests, NULL, NULL);
}
