#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fixture.h"

static void expect_problem(struct fixture *f, const char *text)
{
	struct error cause, expected;

	error_set(&expected, 0, "%s (%s)", text, f->directory);
	assert_true(store_problem(f->store, &cause));
	assert_string_equal(cause.text, expected.text);
}

static void expect_recovery_with_the_latch(struct fixture *f)
{
	pass_s(f, 60);
	assert_false(store_problem(f->store, NULL));
	crash(f);
	start(f);
	assert_non_null(find_latched(f, 0, FAULT_CONTACTOR_WELDED));
	assert_false(f->memory->lost);
}

static void a_second_store_is_refused(void **state)
{
	struct fixture *f = *state;
	struct store *second;
	struct error error;

	start(f);
	assert_int_equal(store_open(f->directory, f->config, true, &f->clock, f->memory, &second, &error), -EBUSY);
	assert_contains(error.text, f->directory);
}

static void an_urgent_save_is_settled_only_once_it_is_synced(void **state)
{
	struct fixture *f = *state;

	disk.n_directory_syncs = 0;
	start(f);
	/* Two new directories and five files. */
	assert_int_equal(disk.n_directory_syncs, 2 + 5);
	disk.n_directory_syncs = 0;
	stall_disk(true);
	store_save(f->store, f->memory, true);
	assert_false(store_settled(f->store));
	wait_until_stalled();
	assert_false(store_settled(f->store));
	stall_disk(false);
	rest(f);
	assert_true(store_settled(f->store));
	assert_int_equal(disk.n_unsynced, 0);
	assert_int_equal(disk.n_directory_syncs, 2);
}

static void a_failing_disk_has_one_text_until_it_recovers(void **state)
{
	struct fixture *f = *state;

	start(f);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	for (int i = 0; i < 100; i++) {
		break_disk(i ? EROFS : ENOSPC, 0);
		add_event(f, "info", "");
		pass_s(f, 7);
		assert_true(store_settled(f->store));
		expect_problem(f, "No space left on device");
		rest(f);
	}
	assert_false(exists(f, "writing.tmp"));
	break_disk(0, 0);
	expect_recovery_with_the_latch(f);
}

static void a_disk_with_room_for_small_files_only_stays_a_problem(void **state)
{
	struct fixture *f = *state;

	start(f);
	for (int i = 0; i < 100; i++) {
		f->snapshot->now_us = f->snapshot->strings[0].taken_us = f->now_us += 100000;
		store_record(f->store, f->snapshot);
	}
	break_disk(ENOSPC, 2000);
	struct event trip = add_event(f, "trip", "main");

	store_trigger(f->store, &trip, f->now_us);
	for (int i = 0; i < 10; i++) {
		rest(f);
		expect_problem(f, "No space left on device");
		rest(f);
		break_disk(ENOSPC, 2000);
		store_save(f->store, f->memory, true);
	}
	rest(f);
	break_disk(0, 0);
	pass_s(f, 60);
	assert_false(store_problem(f->store, NULL));
	assert_true(exists(f, "blackbox-1"));
}

static void a_disk_that_takes_10_s_a_write_blocks_nobody_and_is_one_problem(void **state)
{
	struct fixture *f = *state;

	start(f);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	for (int i = 0; i < 5; i++) {
		stall_disk(true);
		store_save(f->store, f->memory, true);
		wait_until_stalled();
		assert_int_equal(store_problem(f->store, NULL), i > 0);
		f->now_us += 10 * US_PER_S;
		store_record(f->store, f->snapshot);
		store_bound_energy(f->store, f->snapshot);
		expect_problem(f, "the disk stalls");
		stall_disk(false);
		rest(f);
		expect_problem(f, "the disk stalls");
		rest(f);
	}
	expect_recovery_with_the_latch(f);
}

static void a_stop_leaves_a_hung_write_behind_which_keeps_the_lock_until_it_ends(void **state)
{
	struct fixture *f = *state;
	int r;

	start(f);
	stall_disk(true);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	stop(f);
	assert_contains(logged(f), "before everything is saved");
	f->memory->n_latched = 0;
	assert_int_equal(store_open(f->directory, f->config, true, &f->clock, f->memory, &f->store, NULL), -EBUSY);

	stall_disk(false);
	while ((r = store_open(f->directory, f->config, true, &f->clock, f->memory, &f->store, NULL)) == -EBUSY)
		usleep(1000);
	assert_int_equal(r, 0);
	assert_non_null(find_latched(f, 0, FAULT_CONTACTOR_WELDED));
}

static void a_directory_that_is_removed_is_made_again(void **state)
{
	struct fixture *f = *state;
	struct event event;

	start(f);
	event = add_event(f, "trip", "");
	store_trigger(f->store, &event, f->now_us);
	f->snapshot->now_us = f->now_us += 10 * US_PER_S;
	store_record(f->store, f->snapshot);
	rest(f);
	remove_tree(f->directory);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	pass_s(f, 1);
	expect_recovery_with_the_latch(f);
	assert_int_equal(store_events_after(f->store, 0, &event, 1), 1);
}

static const char *block_the_path(const struct fixture *f)
{
	static char path[128];

	snprintf(path, sizeof(path), "%s/var", f->root);
	write_file(path, "", 0);
	return path;
}

static void latch_and_settle(struct fixture *f)
{
	remove_tree(f->directory);
	start(f);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	pass_s(f, 1);
}

static void expect_the_latch_at_the_next_start(struct fixture *f)
{
	start(f);
	assert_non_null(find_latched(f, 0, FAULT_CONTACTOR_WELDED));
	assert_false(f->memory->lost);
	stop(f);
}

static void lose_state(struct fixture *f, int how)
{
	if (how == 0) {
		unlink(path_of(f, "state.0"));
		unlink(path_of(f, "state.1"));
		return;
	}
	remove_tree(f->directory);
	if (how == 1)
		mkdir(f->directory, 0700);
}

/* The files alone, the directory for an empty one, or the directory for good. */
static void state_that_vanishes_is_back_for_a_stop_and_within_a_second_for_a_crash(void **state)
{
	struct fixture *f = *state;

	for (int how = 0; how < 3; how++) {
		latch_and_settle(f);
		lose_state(f, how);
		stop(f);
		expect_the_latch_at_the_next_start(f);

		latch_and_settle(f);
		lose_state(f, how);
		pass_s(f, 1);
		crash(f);
		expect_the_latch_at_the_next_start(f);
	}
}

static void a_directory_is_back_a_second_after_it_can_be_made_again(void **state)
{
	struct fixture *f = *state;
	char parent[128];

	latch_and_settle(f);
	snprintf(parent, sizeof(parent), "%s/var", f->root);
	remove_tree(parent);
	block_the_path(f);
	for (int i = 0; i < 100; i++)
		pass_s(f, 1);
	expect_problem(f, "Not a directory");
	unlink(parent);
	pass_s(f, 1);
	crash(f);
	expect_the_latch_at_the_next_start(f);
}

static void a_directory_that_cannot_be_made_is_a_problem_but_no_failure(void **state)
{
	struct fixture *f = *state;
	const char *obstacle = block_the_path(f);

	start(f);
	assert_false(f->memory->lost);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	pass_s(f, 1);
	expect_problem(f, "Not a directory");
	unlink(obstacle);
	expect_recovery_with_the_latch(f);
}

static void state_that_appears_after_the_start_is_not_overwritten(void **state)
{
	struct fixture *f = *state;
	const char *obstacle = block_the_path(f);

	start(f);
	unlink(obstacle);
	mkdir(obstacle, 0700);
	mkdir(f->directory, 0700);
	write_file(path_of(f, "state.1"), "mine", 4);
	pass_s(f, 60);
	expect_problem(f, "saved state has appeared since the start; restart bmsd to load it");
	stop(f);

	CLEANUP(bytes_release) struct bytes kept = read_file(path_of(f, "state.1"));

	assert_int_equal(kept.size, 4);
}

static void files_of_the_wrong_kind_count_as_damaged(void **state)
{
	struct fixture *f = *state;

	start(f);
	stop(f);
	unlink(path_of(f, "state.0"));
	mkfifo(path_of(f, "state.0"), 0600);
	unlink(path_of(f, "events"));
	mkdir(path_of(f, "events"), 0700);
	start(f);
	assert_false(store_problem(f->store, NULL));
	assert_true(exists(f, "state.0.damaged") && exists(f, "events.damaged"));
}

int run_disk_tests(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(a_second_store_is_refused),
		STORE_TEST(an_urgent_save_is_settled_only_once_it_is_synced),
		STORE_TEST(a_failing_disk_has_one_text_until_it_recovers),
		STORE_TEST(a_disk_with_room_for_small_files_only_stays_a_problem),
		STORE_TEST(a_disk_that_takes_10_s_a_write_blocks_nobody_and_is_one_problem),
		STORE_TEST(a_stop_leaves_a_hung_write_behind_which_keeps_the_lock_until_it_ends),
		STORE_TEST(a_directory_that_is_removed_is_made_again),
		STORE_TEST(state_that_vanishes_is_back_for_a_stop_and_within_a_second_for_a_crash),
		STORE_TEST(a_directory_is_back_a_second_after_it_can_be_made_again),
		STORE_TEST(a_directory_that_cannot_be_made_is_a_problem_but_no_failure),
		STORE_TEST(state_that_appears_after_the_start_is_not_overwritten),
		STORE_TEST(files_of_the_wrong_kind_count_as_damaged),
	};

	return cmocka_run_group_tests_name("disk", tests, NULL, NULL);
}
