#include <errno.h>
#include <unistd.h>

#include "fixture.h"

static const char *const generations[] = { "state.0", "state.1" };

static void save_urgently(struct fixture *f)
{
	store_save(f->store, f->memory, true);
	rest(f);
	assert_true(store_settled(f->store));
}

static void run_and_latch(struct fixture *f)
{
	start(f);
	latch(f, 0, LIMIT_DEEP_DISCHARGE);
	save_urgently(f);
	crash(f);
}

static void a_first_start_makes_the_directory_and_is_no_loss(void **state)
{
	struct fixture *f = *state;

	start(f);
	assert_false(f->memory->lost);
	assert_false(store_problem(f->store, NULL));
	assert_string_equal(logged(f), "");
	crash(f);
	start(f);
	assert_false(f->memory->lost);
	assert_string_equal(logged(f), "");
}

static void a_clean_stop_keeps_everything(void **state)
{
	struct fixture *f = *state;

	start(f);
	f->memory->strings[0].held_open = true;
	f->memory->strings[0].switching = (struct switch_memory){ 2, 1, 0.25, -30 };
	f->memory->strings[0].gauge.slots[15] = 0.625;
	f->memory->strings[0].cells[15].slots[7] = 3.5F;
	latch(f, -1, FAULT_EMERGENCY_STOP);
	stop(f);

	start(f);
	assert_true(f->memory->strings[0].held_open);
	assert_int_equal(f->memory->strings[0].switching.precharge_tries, 2);
	assert_int_equal(f->memory->strings[0].switching.wrong_way_tries, 1);
	assert_near(f->memory->strings[0].switching.wrong_way_ah, 0.25, 0);
	assert_near(f->memory->strings[0].switching.recent_a, -30, 0);
	assert_near(f->memory->strings[0].gauge.slots[15], 0.625, 0);
	assert_near(f->memory->strings[0].cells[15].slots[7], 3.5, 0);
	assert_false(known(f->memory->strings[0].cells[15].slots[6]));
	assert_non_null(find_latched(f, -1, FAULT_EMERGENCY_STOP));
}

static void a_crash_loses_at_most_four_minutes_of_a_small_pack(void **state)
{
	struct fixture *f = *state;

	start(f);
	for (int time_s = 0; time_s <= 3000; time_s += 10) {
		f->memory->strings[0].gauge.slots[0] = time_s;
		pass_s(f, 10);
	}
	crash(f);
	start(f);
	assert_in_range(f->memory->strings[0].gauge.slots[0], 3000 - 240, 3000);
}

/* Through both generations of an urgent save, and on into the writes that follow it. */
static void a_write_cut_off_at_any_byte_leaves_the_old_or_the_new(void **state)
{
	struct fixture *f = *state;
	size_t n_old = 0, n_new = 0;

	run_and_latch(f);
	start(f);
	for (size_t room = 0; n_new < 400; room++) {
		f->memory->strings[0].gauge.slots[0] = 1;
		save_urgently(f);
		f->memory->strings[0].gauge.slots[0] = 2;
		break_disk(EIO, room);
		save_urgently(f);
		crash(f);

		start(f);
		assert_false(f->memory->lost);
		assert_non_null(find_latched(f, 0, LIMIT_DEEP_DISCHARGE));
		n_old += f->memory->strings[0].gauge.slots[0] == 1;
		n_new += f->memory->strings[0].gauge.slots[0] == 2;
		assert_int_equal(n_old + n_new, room + 1);
	}
	assert_true(n_old > 200);
}

/* As on a card that reorders writes, so that a renamed file lacks its end. */
static void a_newer_generation_cut_off_at_any_byte_gives_way_to_the_older(void **state)
{
	struct fixture *f = *state;

	start(f);
	f->memory->strings[0].gauge.slots[0] = 1;
	save_urgently(f);
	CLEANUP(bytes_release) struct bytes older = read_file(path_of(f, "state.0"));

	f->memory->strings[0].gauge.slots[0] = 2;
	stop(f);
	CLEANUP(bytes_release) struct bytes newer = read_file(path_of(f, "state.0"));

	for (size_t size = 0; size <= newer.size; size++) {
		write_file(path_of(f, generations[size % 2]), newer.data, size);
		write_file(path_of(f, generations[1 - size % 2]), older.data, older.size);
		start(f);
		assert_false(f->memory->lost);
		assert_near(f->memory->strings[0].gauge.slots[0], size == newer.size ? 2 : 1, 0);
		crash(f);
	}
}

static void a_latch_outlasts_damage_to_either_generation(void **state)
{
	struct fixture *f = *state;

	for (size_t i = 0; i < 2; i++) {
		remove_tree(f->directory);
		run_and_latch(f);
		flip_bit(f, generations[i], 40);
		start(f);
		assert_false(f->memory->lost);
		assert_non_null(find_latched(f, 0, LIMIT_DEEP_DISCHARGE));
		assert_contains(logged(f), generations[i]);
		crash(f);

		start(f);
		assert_string_equal(logged(f), "");
		stop(f);
	}
}

static void a_new_latch_is_urgent_even_if_the_caller_does_not_say_so(void **state)
{
	struct fixture *f = *state;

	start(f);
	latch(f, 0, FAULT_CONTACTOR_WELDED);
	pass_s(f, 0);
	crash(f);
	start(f);
	assert_non_null(find_latched(f, 0, FAULT_CONTACTOR_WELDED));
}

static void two_damaged_generations_are_a_loss_that_a_crash_does_not_hide(void **state)
{
	struct fixture *f = *state;

	run_and_latch(f);
	write_file(path_of(f, "state.0"), "", 0);
	write_file(path_of(f, "state.1"), "junk", 4);
	start(f);
	assert_true(f->memory->lost);
	assert_contains(logged(f), "saved state is lost");
	assert_true(exists(f, "state.0.damaged"));

	CLEANUP(bytes_release) struct bytes kept = read_file(path_of(f, "state.1.damaged"));

	assert_int_equal(kept.size, 4);
	crash(f);
	start(f);
	assert_true(f->memory->lost);

	f->memory->lost = false;
	stop(f);
	start(f);
	assert_false(f->memory->lost);
}

static void state_that_has_vanished_from_a_used_directory_is_a_loss(void **state)
{
	struct fixture *f = *state;

	run_and_latch(f);
	unlink(path_of(f, "state.0"));
	unlink(path_of(f, "state.1"));
	start(f);
	assert_true(f->memory->lost);
}

static void state_of_a_later_release_is_kept_and_counts_as_a_loss(void **state)
{
	struct fixture *f = *state;

	run_and_latch(f);
	set_version(f, "state.1", 3);
	start(f);
	assert_true(f->memory->lost);
	assert_non_null(find_latched(f, 0, LIMIT_DEEP_DISCHARGE));
	assert_contains(logged(f), "a later release");

	CLEANUP(bytes_release) struct bytes kept = read_file(path_of(f, "state.1.v3"));

	assert_int_equal(kept.data[4], 3);
}

static void a_latch_with_an_unknown_name_counts_as_a_loss(void **state)
{
	struct fixture *f = *state;

	run_and_latch(f);
	CLEANUP(bytes_release) struct bytes bytes = read_file(path_of(f, "state.0"));

	*(char *)memmem(bytes.data, bytes.size, "deep_", 5) = 'k';
	reseal(bytes.data);
	for (size_t i = 0; i < 2; i++)
		write_file(path_of(f, generations[i]), bytes.data, bytes.size);
	start(f);
	assert_true(f->memory->lost);
	assert_contains(logged(f), "keep_discharge");
}

static void a_changed_topology_keeps_what_still_applies(void **state)
{
	struct fixture *f = *state;

	configure(f, "a b c d", 0, "");
	start(f);
	for (int i = 0; i < 4; i++) {
		f->memory->strings[i].gauge.slots[0] = f->memory->strings[i].cells[0].slots[0] = (float)i;
		latch(f, i, i == 3 ? FAULT_CONTACTOR_WELDED : LIMIT_DEEP_DISCHARGE);
	}
	f->memory->strings[0].held_open = true;
	stop(f);

	configure(f, "d renamed c", 0, "");
	f->config->strings[2].n_cells = 15;
	start(f);
	assert_false(f->memory->lost);
	assert_int_equal(f->memory->n_latched, 3);
	assert_non_null(find_latched(f, 0, FAULT_CONTACTOR_WELDED));
	assert_non_null(find_latched(f, 2, LIMIT_DEEP_DISCHARGE));
	assert_string_equal(find_latched(f, -1, LIMIT_DEEP_DISCHARGE)->detail, "on the former string a: a detail");
	assert_near(f->memory->strings[0].cells[0].slots[0], 3, 0);
	assert_false(f->memory->strings[0].held_open);
	assert_true(f->memory->strings[1].held_open);
	assert_false(known(f->memory->strings[1].gauge.slots[0]));
	assert_near(f->memory->strings[2].gauge.slots[0], 2, 0);
	assert_false(known(f->memory->strings[2].cells[0].slots[0]));
}

static void a_flood_of_commands_is_bounded_and_delays_no_latch_or_try(void **state)
{
	struct fixture *f = *state;

	configure(f, "a b", 0, "");
	start(f);
	disk.n_blocks = 0;
	for (int i = 0; i < 1000; i++) {
		f->memory->strings[0].held_open = i % 2 == 0;
		f->memory->strings[1].held_open = i % 2 == 1;
		save_urgently(f);
	}
	assert_in_range(disk.n_blocks, 2, 260);

	latch(f, 1, FAULT_CONTACTOR_WELDED);
	save_urgently(f);
	f->memory->strings[0].switching.precharge_tries = 2;
	save_urgently(f);
	crash(f);
	start(f);
	assert_non_null(find_latched(f, 1, FAULT_CONTACTOR_WELDED));
	assert_int_equal(f->memory->strings[0].switching.precharge_tries, 2);
	assert_true(f->memory->strings[1].held_open);
}

int run_state_tests(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(a_first_start_makes_the_directory_and_is_no_loss),
		STORE_TEST(a_clean_stop_keeps_everything),
		STORE_TEST(a_crash_loses_at_most_four_minutes_of_a_small_pack),
		STORE_TEST(a_write_cut_off_at_any_byte_leaves_the_old_or_the_new),
		STORE_TEST(a_newer_generation_cut_off_at_any_byte_gives_way_to_the_older),
		STORE_TEST(a_latch_outlasts_damage_to_either_generation),
		STORE_TEST(a_new_latch_is_urgent_even_if_the_caller_does_not_say_so),
		STORE_TEST(two_damaged_generations_are_a_loss_that_a_crash_does_not_hide),
		STORE_TEST(state_that_has_vanished_from_a_used_directory_is_a_loss),
		STORE_TEST(state_of_a_later_release_is_kept_and_counts_as_a_loss),
		STORE_TEST(a_latch_with_an_unknown_name_counts_as_a_loss),
		STORE_TEST(a_changed_topology_keeps_what_still_applies),
		STORE_TEST(a_flood_of_commands_is_bounded_and_delays_no_latch_or_try),
	};

	return cmocka_run_group_tests_name("state", tests, NULL, NULL);
}
