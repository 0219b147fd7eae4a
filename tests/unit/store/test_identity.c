/* What was saved stays with its cells, however the configuration is edited. */
#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "fixture.h"
#include "support/bench.h"

/* Each word is a string: its name or '-', the number of its bus, and its contactor's line or '-' for none. */
static void wire(struct fixture *f, const char *words)
{
	char strings[2048] = "", name, bus, line;

	for (int used; sscanf(words, " %c%c%c%n", &name, &bus, &line, &used) == 3; words += used) {
		text_append(strings, sizeof(strings),
			    "- chains: [{afe: mp2797, bus: {type: i2c, device: /dev/i2c-%c}, modules: [{cells: 8}]}]\n",
			    bus);
		if (name != '-')
			text_append(strings, sizeof(strings), "  name: %c\n", name);
		if (line != '-')
			text_append(strings, sizeof(strings),
				    "  switch: {type: contactors, positive: {chip: gpiochip0, line: %c}}\n", line);
	}
	config_free(f->config);
	f->config = config_from_yaml("version: 1\nname: test\ncell: {profile: lfp, capacity_ah: 280}\nstrings:\n%s",
				     strings);
}

struct edit {
	const char *what, *before, *after;
	/* The first string was in trouble. These have a character for each string after the edit. */
	const char *kept_open; /* x: it has the latch, the disconnect and the tries; h: the last two alone */
	const char *gauges;    /* whose gauge it has, counted from 1, or '-' for none */
	bool explained;	       /* the log says that it is ambiguous */
};

static void expect_outcome(const struct fixture *f, const struct edit *edit)
{
	char kept_open[PACK_MAX_STRINGS + 1] = "", gauges[PACK_MAX_STRINGS + 1] = "";

	for (size_t i = 0; i < f->memory->n_strings; i++) {
		const struct string_memory *string = &f->memory->strings[i];
		bool latched = find_latched(f, (int)i, LIMIT_DEEP_DISCHARGE);

		kept_open[i] = string->held_open ? "hx"[latched] : "-?"[latched];
		gauges[i] = "-123"[known(string->gauge.slots[0]) ? (int)string->gauge.slots[0] : 0];
	}
	if (strcmp(kept_open, edit->kept_open) != 0 || strcmp(gauges, edit->gauges) != 0 ||
	    !strstr(logged(f), "could now be") == edit->explained || f->memory->lost)
		fail_msg("%s: kept open %s, gauges %s; %s", edit->what, kept_open, gauges, logged(f));
	/* A latch that no string has taken is the pack's. */
	assert_int_equal(!find_latched(f, -1, LIMIT_DEEP_DISCHARGE), !!strchr(kept_open, 'x'));
}

static void get_into_trouble(struct fixture *f, const char *words)
{
	remove_tree(f->directory);
	wire(f, words);
	start(f);
	for (size_t i = 0; i < f->memory->n_strings; i++)
		f->memory->strings[i].gauge.slots[0] = (double)i + 1;
	latch(f, 0, LIMIT_DEEP_DISCHARGE);
	f->memory->strings[0].held_open = true;
	f->memory->strings[0].switching.precharge_tries = 2;
	stop(f);
}

static void trouble_and_the_gauge_stay_with_their_cells(void **state)
{
	static const struct edit edits[] = {
		{ "nothing", "-11 -22", "-11 -22", "x-", "12" },
		{ "unnamed, reordered", "-11 -22", "-22 -11", "-x", "21" },
		{ "unnamed without coils, reordered", "-1- -2- -3-", "-3- -1- -2-", "-x-", "312" },
		{ "named, reordered", "a11 b22", "b22 a11", "-x", "21" },
		{ "renamed", "a11 b22", "c11 b22", "x-", "12" },
		{ "given names, and reordered", "-11 -22", "b22 a11", "-x", "21" },
		{ "names taken away", "a11 b22", "-22 -11", "-x", "21" },
		{ "one added in front", "-11 -22", "-33 -11 -22", "-x-", "-12" },
		{ "another removed", "-11 -22 -33", "-33 -11", "-x", "31" },
		{ "itself removed", "-11 -22", "-22", "-", "2" },
		{ "replaced under another name", "a11 b22", "c33 b22", "h-", "-2" },
		{ "the only one on another bus", "-1-", "-2-", "x", "1" },
		{ "named, on another bus", "a1- b2-", "a3- b2-", "x-", "12" },
		{ "given a contactor", "-1- -2-", "-22 -11", "-x", "21" },
		{ "names swapped", "a11 b22", "b11 a22", "xx", "12", true },
		{ "named, buses swapped", "a11 b22", "a21 b12", "xx", "12", true },
		{ "named without coils, buses swapped", "a1- b2-", "a2- b1-", "xx", "--", true },
		{ "unnamed, buses swapped", "-11 -22 -33", "-21 -12 -33", "xx-", "--3", true },
		{ "unnamed, all buses renumbered", "-1- -2-", "-3- -4-", "xx", "12", true },
		{ "unnamed, buses moved down by one", "-2- -3-", "-1- -2-", "xx", "-1", true },
	};
	struct fixture *f = *state;

	for (const struct edit *edit = edits; edit < edits + ARRAY_SIZE(edits); edit++) {
		get_into_trouble(f, edit->before);
		wire(f, edit->after);
		start(f);
		expect_outcome(f, edit);
		for (size_t i = 0; i < f->memory->n_strings; i++)
			assert_int_equal(f->memory->strings[i].switching.precharge_tries,
					 edit->kept_open[i] == '-' ? 0 : 2);
		stop(f);
	}
}

/* The same trouble as version 1 saved it: names, and no wiring. */
static void write_version_1(const struct fixture *f)
{
	CLEANUP(bytes_release) struct bytes bytes = { 0 };
	size_t start = frame_begin(&bytes, "BMSS", 1000);

	bytes.data[4] = 1;
	put_uint(&bytes, 0, 1);
	put_uint(&bytes, f->config->n_strings, 1);
	for (size_t i = 0; i < f->config->n_strings; i++)
		put_text(&bytes, f->config->strings[i].name);
	for (size_t i = 0; i < f->config->n_strings; i++) {
		put_uint(&bytes, i == 0, 1);
		put_f64(&bytes, 0);
		put_f64(&bytes, 0);
		put_uint(&bytes, 1, 1);
		put_f64(&bytes, (double)i + 1);
		put_uint(&bytes, 8, 2);
		put_uint(&bytes, 0, 1);
	}
	put_uint(&bytes, 1, 2);
	put_text(&bytes, "deep_discharge");
	put_uint(&bytes, 0, 7);
	for (int i = 0; i < 3; i++)
		put_f64(&bytes, 2);
	put_text(&bytes, "");
	frame_end(&bytes, start);
	write_file(path_of(f, "state.0"), bytes.data, bytes.size);
	write_file(path_of(f, "state.1"), bytes.data, bytes.size);
}

static void version_1_is_matched_as_far_as_its_names_tell(void **state)
{
	static const struct edit edits[] = {
		{ "nothing", "-11 -22", "-11 -22", "x-", "12" },
		{ "named, reordered", "a11 b22", "b22 a11", "-x", "21" },
		{ "renamed", "a11 b22", "c11 b22", "h-", "-2" },
		{ "the only one given a name", "-11", "a11", "x", "1" },
		{ "one added, at either end", "-11", "-22 -11", "xx", "1-", true },
		{ "given names", "-11 -22 c33", "b22 a11 c33", "xx-", "--3", true },
		{ "one removed, at either end", "-11 -22", "-22", "x", "1" },
	};
	struct fixture *f = *state;

	for (const struct edit *edit = edits; edit < edits + ARRAY_SIZE(edits); edit++) {
		get_into_trouble(f, edit->before);
		write_version_1(f);
		wire(f, edit->after);
		start(f);
		expect_outcome(f, edit);
		stop(f);
	}
}

static void a_file_of_version_1_is_rewritten_as_version_2_at_the_start(void **state)
{
	struct fixture *f = *state;
	CLEANUP(bytes_release) struct bytes old = golden("state-v1");

	start(f);
	stop(f);
	write_file(path_of(f, "state.0"), old.data, old.size);
	write_file(path_of(f, "state.1"), old.data, old.size);
	start(f);
	crash(f);

	CLEANUP(bytes_release) struct bytes new = read_file(path_of(f, "state.0"));

	assert_int_equal(new.data[4], 2);
	/* Only the wiring that it has just learnt can tell that this is the same string. */
	strcpy(f->config->strings[0].name, "renamed");
	start(f);
	assert_false(f->memory->lost);
	assert_true(f->memory->strings[0].held_open);
	assert_near(f->memory->strings[0].gauge.slots[0], 0.625, 0);
	assert_int_equal(find_latched(f, 0, LIMIT_DEEP_DISCHARGE)->cell, 3);
	assert_non_null(find_latched(f, -1, FAULT_EMERGENCY_STOP));
}

/* They are published under the string's name, where they must never go down, nor count twice in the pack's. */
static void energy_totals_stay_with_the_name(void **state)
{
	struct fixture *f = *state;

	wire(f, "-11 -22");
	start(f);
	f->memory->strings[0].gauge.energy_in_wh = 500;
	f->memory->strings[1].gauge.energy_in_wh = 20;
	stop(f);
	wire(f, "-22 -11");
	start(f);
	assert_near(f->memory->strings[0].gauge.energy_in_wh, 500, 0);
	assert_near(f->memory->strings[1].gauge.energy_in_wh, 20, 0);
}

int run_identity_tests(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(trouble_and_the_gauge_stay_with_their_cells),
		STORE_TEST(version_1_is_matched_as_far_as_its_names_tell),
		STORE_TEST(a_file_of_version_1_is_rewritten_as_version_2_at_the_start),
		STORE_TEST(energy_totals_stay_with_the_name),
	};

	return cmocka_run_group_tests_name("identity", tests, NULL, NULL);
}
