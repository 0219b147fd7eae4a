#include "fixture.h"

#include <errno.h>
#include <unistd.h>

#include "bmsd/csv_log.h"

#define HEADER "time_s,current_a,voltage_v,temperature_c\n"
#define EUROPEAN "time_s;current_a;voltage_v;temperature_c\n"

static void logs_as_they_are_exported_give_the_same_rows(UNUSED void **state)
{
	static const char *const logs[] = {
		HEADER "0,0,3.3,25\n1200,-1.125,3.251,25.5\n",
		"\xef\xbb\xbf" HEADER "0,0,3.3,25\r\n\r\n,,,\r\n1.2e3, -1.125 ,3.251,25.5,",
		"sep=;\nCell 7, \"fresh\n\n" EUROPEAN "0;0;3,3;25\n1200;-1,125;3,251;25,5\n",
		EUROPEAN "0;0;3,3;25\n1.200;\u22121,125;3,251;25,5\n",
		EUROPEAN "0;0;3,3;25\n1\u00a0200,0;-1,125;3,251;25,5\n",
		HEADER "0,0,3.3,25\n\"1,200\",-1.125,3.251,25.5\n",
		HEADER "0,0,\"3,3\",25\n1200,\"-1,125\",\"3,251\",\"25,5\"\n",
		("Voltage (V)\tNote\tTEMPERATURE [\xb0"
		 "C]\tTest Time (s)\tCurrent/A\n3.3\t\t25\t0\t0\n"
		 "3.251\t\"two\n\"\"lines\"\"\"\t25.5\t1200\t-1.125\n"),
		"# time_s  current_a voltage_v\ttemperature_c\n  0  0 3.3 25 \n1200 -1.125\t3.251 25.5\n",
		("time_s|current_a|voltage_v|temperature_c\ns|A|V|°C\n0|0|3.3|25\n# paused\n"
		 "time_s|current_a|voltage_v|temperature_c\n1200|-1.125|3.251|25.5\n"),
	};

	for (size_t i = 0; i < ARRAY_SIZE(logs); i++) {
		struct csv_log log = { 0 };
		struct error error;

		if (csv_log_parse("log.csv", logs[i], strlen(logs[i]), &log, &error) < 0)
			fail_msg("log %zu: %s", i + 1, error.text);

		const struct csv_log_row *last = &log.rows[log.n_rows - 1];

		if (log.n_rows != 2 || last->time_s != 1200 || last->current_a != -1.125 || last->voltage_v != 3.251 ||
		    last->temperature_c != 25.5 || log.has_soc_ref || known(last->soc_ref))
			fail_msg("log %zu: %zu rows, ending %g s, %g A", i + 1, log.n_rows, last->time_s,
				 last->current_a);
		csv_log_free(&log);
	}
}

static void a_log_that_cannot_be_trusted_is_refused_with_line_and_cause(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "", "log.csv:1: no header" },
		{ "PK\x03\x04", "log.csv: this is a spreadsheet" },
		{ HEADER, "no rows of data" },
		{ "title\ntime_s,current_ma,voltage_v,temperature_c\n", "log.csv:2: there is no column current_a" },
		{ "time_s,Current (µA),voltage_v,temperature_c\n", "there is no column current_a" },
		{ "time_s,current_a,voltage_v,temperature_c,Time_S\n", "two columns time_s" },
		{ HEADER "s,mA,V,C\n0,0,3.3,25\n", "log.csv:2: the units are not" },
		{ HEADER "0,0,3.3,25\n\n1,0,3,3,25\n", "log.csv:4: 5 fields under a header of 4; with decimal commas" },
		{ HEADER "0,0,3.3\n", "the row ends before temperature_c" },
		{ HEADER "0,,3.3,25\n", "current_a is empty" },
		{ HEADER "0,0,NaN,25\n", "voltage_v 'NaN' is not a number" },
		{ HEADER "0,0,3.3.1,25\n", "is not a number" },
		{ HEADER "0,0,\"3\"3,25\n", "is not a number" },
		{ HEADER "#REF!,0,3.3,25\n", "time_s '#REF!' is not a number" },
		{ HEADER "0,0,3300,25\n", "not millivolts" },
		{ HEADER "0,0,3.3,298\n", "degrees Celsius" },
		{ HEADER "5,0,3.3,25\n4,0,3.3,25\n", "log.csv:3: time_s goes back from 5 to 4" },
		{ HEADER "0,0,3.3,\"25\n", "a quote opens here" },
		{ EUROPEAN "0;0;3.3;25,5\n1,500;0;3.3;25\n", "time_s '1,500' is ambiguous" },
		{ "soc_ref," HEADER "80,0,0,3.3,25\n", "not a percentage" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct error error = { "accepted" };
		struct csv_log log = { 0 };

		csv_log_parse("log.csv", cases[i][0], strlen(cases[i][0]), &log, &error);
		assert_contains(error.text, cases[i][1]);
		assert_null(log.rows);
	}
}

static void a_row_of_too_many_columns_is_refused(UNUSED void **state)
{
	char text[512] = HEADER;
	struct csv_log log;
	struct error error;

	memset(text + strlen(text), ',', 256);
	assert_int_equal(csv_log_parse("log.csv", text, strlen(text), &log, &error), -EINVAL);
	assert_contains(error.text, "more than 256 columns");
}

static void a_file_is_read_whole_and_its_gaps_are_unknown(UNUSED void **state)
{
	char path[] = "/tmp/bmsd-log-XXXXXX";
	FILE *out = fdopen(mkstemp(path), "w");
	struct csv_log log = { 0 };
	struct error error;

	fputs("soc_ref," HEADER, out);
	for (int i = 0; i < 5000; i++)
		fprintf(out, "0.5,%d,1,3.3,25\n", i);
	fputs(",4999,1,3.3,N/A\n", out);
	fclose(out);

	int r = csv_log_load(path, &log, &error);

	unlink(path);
	assert_int_equal(r, 0);
	assert_int_equal(log.n_rows, 5001);
	assert_true(log.has_soc_ref && log.rows[4999].soc_ref == 0.5);
	assert_false(known(log.rows[5000].soc_ref) || known(log.rows[5000].temperature_c));
	csv_log_free(&log);

	assert_int_equal(csv_log_load(path, &log, &error), -ENOENT);
	assert_contains(error.text, path);
}

int run_csv_log_tests(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(logs_as_they_are_exported_give_the_same_rows),
		cmocka_unit_test(a_log_that_cannot_be_trusted_is_refused_with_line_and_cause),
		cmocka_unit_test(a_row_of_too_many_columns_is_refused),
		cmocka_unit_test(a_file_is_read_whole_and_its_gaps_are_unknown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
