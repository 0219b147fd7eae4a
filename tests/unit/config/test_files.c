#include "fixture.h"

#include <errno.h>
#include <limits.h>

#include "bmsd/paths.h"

#define BYTES(literal) literal, sizeof(literal) - 1

static void every_encoding_becomes_utf8_with_plain_line_ends(UNUSED void **state)
{
	static const struct {
		const char *bytes;
		size_t size;
		const char *text;
	} cases[] = {
		{ BYTES(""), "" },
		{ BYTES("\xef\xbb\xbfx°\r\ny\rz"), "x°\ny\nz" },
		{ BYTES("\xb0 \x80"), "° €" },
		{ BYTES("\xff\xfex\0\r\0\n\0\xb0\0"), "x\n°" },
		{ BYTES("\xfe\xff\xd8\x3d\xdd\x0b"), "\U0001f50b" },
		{ BYTES("\0x\xd8\x3d\0y"), "x\ufffdy" },
		{ BYTES("\xff\xfe\0\0x\0\0\0"), "x" },
		{ BYTES("\0\0\0x\0\0\x20\xac"), "x€" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		CLEANUP(text_free) char *text = NULL;

		assert_int_equal(text_decode(cases[i].bytes, cases[i].size, &text, NULL), 0);
		assert_string_equal(text, cases[i].text);
	}
}

static void what_is_not_text_is_refused_for_what_it_is(UNUSED void **state)
{
	struct error error;
	char *text = NULL;

	assert_int_equal(text_decode(BYTES("one\ntwo\0\0"), &text, &error), -EILSEQ);
	assert_contains(error.text, "line 2 holds a NUL byte");
	assert_int_equal(text_decode(BYTES("\xff\xfex\0y"), &text, &error), -EILSEQ);
	assert_contains(error.text, "UTF-16 text ends in the middle");
	assert_int_equal(text_decode(BYTES("\x1f\x8b\x08"), &text, &error), -EILSEQ);
	assert_contains(error.text, "compressed");
	assert_null(text);
}

static void only_plain_finite_decimals_are_numbers(UNUSED void **state)
{
	static const char *const others[] = {
		"", "-", " 1", "1 ", "1,5", "0x10", "inf", "nan", "1e999", "1.2.3", "e5"
	};
	double value = 0;

	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		if (text_to_number(others[i], &value))
			fail_msg("'%s' was taken for %g", others[i], value);
	assert_true(text_to_number("-.5E+1", &value));
	assert_near(value, -5, 0);
}

static void paths_are_joined_and_split_without_being_cut_short(UNUSED void **state)
{
	char path[8];

	assert_int_equal(paths_join("/a", "b", path, sizeof(path)), 0);
	assert_string_equal(path, "/a/b");
	assert_int_equal(paths_join("/a", "/b", path, sizeof(path)), 0);
	assert_string_equal(path, "/b");
	assert_int_equal(paths_join("/abc", "def", path, sizeof(path)), -ENAMETOOLONG);
	assert_int_equal(paths_directory_of("/file", path, sizeof(path)), 0);
	assert_string_equal(path, "/");
	assert_int_equal(paths_directory_of("file", path, sizeof(path)), 0);
	assert_string_equal(path, ".");
	assert_int_equal(paths_directory_of("/abcdefg/h", path, sizeof(path)), -ENAMETOOLONG);
}

static void a_program_in_the_build_tree_finds_the_sources_files_unless_told_otherwise(UNUSED void **state)
{
	const char *before = getenv("BMSD_DATA_DIR");
	char saved[PATH_MAX], chosen[PATH_MAX], found[PATH_MAX], wanted[PATH_MAX];

	snprintf(saved, sizeof(saved), "%s", before ? before : "");
	setenv("BMSD_DATA_DIR", "/opt/data", 1);
	paths_data_directory(chosen, sizeof(chosen));
	unsetenv("BMSD_DATA_DIR");
	paths_data_directory(found, sizeof(found));
	setenv("BMSD_DATA_DIR", saved, 1);

	assert_string_equal(chosen, "/opt/data");
	paths_join(getenv("SOURCE_ROOT"), "conf", wanted, sizeof(wanted));
	assert_string_equal(found, wanted);
}

int run_file_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_encoding_becomes_utf8_with_plain_line_ends),
		cmocka_unit_test(what_is_not_text_is_refused_for_what_it_is),
		cmocka_unit_test(only_plain_finite_decimals_are_numbers),
		cmocka_unit_test(paths_are_joined_and_split_without_being_cut_short),
		cmocka_unit_test(a_program_in_the_build_tree_finds_the_sources_files_unless_told_otherwise),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
