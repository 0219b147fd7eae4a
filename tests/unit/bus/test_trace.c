#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bus/trace_file.h"
#include "fixture.h"

#define N_WRITERS 3
#define LINES_EACH 20000
#define LONG_LINE_SIZE 150

static uint64_t fixed_now_us(UNUSED struct clock *clock)
{
	return 12000345;
}

static struct platform *start_trace(bool simulated)
{
	static struct clock clock = { .now_us = fixed_now_us };
	struct platform *trace;

	assert_int_equal(trace_platform_new(linux_platform(), &clock, path_of("trace"), simulated, &trace, NULL), 0);
	return trace;
}

static const char *finish_trace(struct platform *trace)
{
	static char text[100000];
	FILE *file;

	trace_platform_free(trace);
	file = fopen(path_of("trace"), "re");
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	fclose(file);
	return text;
}

static void each_transfer_is_a_readable_line(UNUSED void **state)
{
	struct platform *trace = start_trace(false);
	struct spi_settings settings = { 1, 2000000 };
	uint8_t out[] = { 0x6c }, in[] = { 0xab, 0x02 };
	struct i2c_message messages[] = { { 0x01, false, out, 1 }, { 0x01, true, in, 2 } };
	struct spi_frame frames[] = { { .tx = out, .rx = in, .size = 1 }, { .hold_us = 25, .gap_us = 5 } };
	struct spi_target_port *target;
	struct i2c_port *i2c;
	struct spi_port *spi;
	const char *text;

	assert_int_equal(trace->open_i2c(trace, node_path, &i2c, NULL), 0);
	assert_int_equal(i2c->transfer(i2c, messages, 2), 0);
	kernel.failure = ENXIO;
	assert_int_equal(i2c->transfer(i2c, messages, 2), -ENXIO);
	kernel.failure = 0;
	PORT_CLOSE(i2c);

	assert_int_equal(trace->open_spi(trace, node_path, &settings, &spi, NULL), 0);
	assert_int_equal(spi->transfer(spi, frames, 2), 0);
	PORT_CLOSE(spi);

	assert_int_equal(trace->open_spi_target(trace, node_path, &settings, &target, NULL), 0);
	assert_int_equal(target->arm(target, 2), 0);
	assert_int_equal(target->collect(target, in, 30 * US_PER_S), 0);
	PORT_CLOSE(target);

	text = finish_trace(trace);
	assert_contains(text, "# bmsd trace, version 1\n12.000345 i2c /tmp/");
	assert_contains(text, "/node 0x01 write 6c read ab 02\n");
	assert_contains(text, "/node 0x01 write 6c read failed ENXIO\n");
	assert_contains(text, "/node open mode=1 speed_hz=2000000\n");
	assert_contains(text, "/node write 6c read 93\n");
	assert_contains(text, "/node pulse hold_us=25 gap_us=5\n");
	assert_contains(text, "/node read ff ff\n");
	assert_null(strstr(text, "simulated"));
}

static void odd_names_and_huge_transfers_stay_on_one_line(UNUSED void **state)
{
	static uint8_t data[8192];
	struct i2c_message messages[] = { { 1, false, data, sizeof(data) }, { 1, true, data, sizeof(data) } };
	struct platform *trace = start_trace(true);
	struct i2c_port *i2c;
	const char *text;

	assert_int_equal(trace->open_i2c(trace, path_of("a b\n%s"), &i2c, NULL), -ENOENT);
	assert_int_equal(trace->open_i2c(trace, node_path, &i2c, NULL), 0);
	assert_int_equal(i2c->transfer(i2c, messages, 2), 0);
	PORT_CLOSE(i2c);

	text = finish_trace(trace);
	assert_contains(text, "version 1, simulated\n12.000345 simulated i2c ");
	assert_contains(text, "/a?b?%s open failed ENOENT\n");
	assert_contains(text, "...\n12.000345 simulated i2c ");
	assert_contains(text, "/node close\n");
}

static void a_file_that_cannot_be_made_is_named(UNUSED void **state)
{
	struct platform *trace;
	struct error error;

	assert_int_equal(
		trace_platform_new(linux_platform(), linux_clock(), path_of("no/trace"), false, &trace, &error),
		-ENOENT);
	assert_contains(error.text, "/no/trace: No such file");
}

struct writer {
	pthread_t thread;
	struct trace_file *file;
	char letter;
};

static void *write_lines(void *argument)
{
	struct writer *writer = argument;
	char line[LONG_LINE_SIZE];

	memset(line, writer->letter, sizeof(line));
	line[sizeof(line) - 1] = '\n';
	for (int i = 0; i < LINES_EACH; i++)
		trace_file_append(writer->file, line, sizeof(line));
	return NULL;
}

/* Returns a file that is a full pipe, and the pipe's other end. */
static struct trace_file *flood_a_pipe(FILE **reader)
{
	struct writer writers[N_WRITERS];
	struct trace_file *file;

	assert_int_equal(mkfifo(path_of("pipe"), 0600), 0);
	*reader = fopen(path_of("pipe"), "r+e");
	assert_int_equal(trace_file_open(path_of("pipe"), &file, NULL), 0);
	for (int i = 0; i < N_WRITERS; i++) {
		writers[i] = (struct writer){ .file = file, .letter = (char)('a' + i) };
		assert_int_equal(pthread_create(&writers[i].thread, NULL, write_lines, &writers[i]), 0);
	}
	for (int i = 0; i < N_WRITERS; i++)
		pthread_join(writers[i].thread, NULL);
	return file;
}

static void a_stalled_file_stalls_nobody_and_every_line_is_whole_or_counted(UNUSED void **state)
{
	unsigned long n_whole = 0, n_lost = 0;
	char line[2 * LONG_LINE_SIZE];
	FILE *reader;
	struct trace_file *file = flood_a_pipe(&reader);

	while (n_whole + n_lost < N_WRITERS * LINES_EACH && fgets(line, sizeof(line), reader)) {
		if (line[0] == '#') {
			n_lost += strtoul(line + 1, NULL, 10);
			continue;
		}
		assert_int_equal(strlen(line), LONG_LINE_SIZE);
		assert_int_equal(strspn(line, (char[]){ line[0], '\0' }), LONG_LINE_SIZE - 1);
		n_whole++;
	}
	assert_int_equal(n_whole + n_lost, N_WRITERS * LINES_EACH);
	assert_true(n_whole > 0 && n_lost > 0);
	trace_file_close(file);
	fclose(reader);
}

int run_trace_tests(void)
{
	const struct CMUnitTest tests[] = {
		BUS_TEST(each_transfer_is_a_readable_line),
		BUS_TEST(odd_names_and_huge_transfers_stay_on_one_line),
		BUS_TEST(a_file_that_cannot_be_made_is_named),
		BUS_TEST(a_stalled_file_stalls_nobody_and_every_line_is_whole_or_counted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
