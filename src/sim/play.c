/* Holds every cell of a string to a recorded log. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "sim/command.h"

#define FASTEST 1e6
#define HIGHEST_CELL_V 10.0
/* A row begins at its time, however the sum that gives that time was rounded. */
#define TIME_TOLERANCE_S 1e-7

void sim_play_follow(struct sim_play *play, uint64_t now_us)
{
	if (!play->rows || play->ended)
		return;

	double time_s = play->from_s + sim_seconds(now_us - play->start_us) * play->speed;
	double reached_s = fmin(time_s, play->to_s) + TIME_TOLERANCE_S;

	while (play->row + 1 < play->n_rows && play->rows[play->row + 1].time_s <= reached_s)
		play->row++;
	play->ended = time_s > play->to_s;
}

static char *trim(char *text)
{
	size_t length;

	while (isspace((unsigned char)*text))
		text++;
	for (length = strlen(text); length > 0 && isspace((unsigned char)text[length - 1]);)
		text[--length] = '\0';
	return text;
}

static char *last_word(const char *start, char *end)
{
	while (end > start && isspace((unsigned char)end[-1]))
		end--;
	while (end > start && !isspace((unsigned char)end[-1]))
		end--;
	return end;
}

static double *find_option(struct sim_play *play, const char *word)
{
	const struct {
		const char *name;
		double *value;
	} options[] = { { "speed", &play->speed }, { "from", &play->from_s }, { "to", &play->to_s } };

	for (size_t i = 0; i < ARRAY_SIZE(options); i++) {
		size_t length = strlen(options[i].name);

		if (strncasecmp(word, options[i].name, length) == 0 && isspace((unsigned char)word[length]))
			return options[i].value;
	}
	return NULL;
}

/* Options are taken off the end, so that what remains is the file's name, spaces and all. */
static int take_options(char *text, struct sim_play *play, struct error *error)
{
	for (;;) {
		char *value = last_word(text, text + strlen(text)), *name = last_word(text, value);
		double *option = name > text ? find_option(play, name) : NULL;

		if (!option)
			break;
		if (!sim_parse_number(value, option))
			return error_set(error, -EINVAL, "play: \"%.40s\" needs a number", name);
		*name = '\0';
		trim(text);
	}
	if (!*text)
		return error_set(error, -EINVAL, "write `play FILE [speed N] [from S] [to S]` or `play stop`");
	if (!(play->speed > 0 && play->speed <= FASTEST))
		return error_set(error, -EINVAL, "play: the speed must be more than 0 and at most %.0f", FASTEST);
	return 0;
}

static int fit_to_log(struct sim_play *play, const char *path, const struct csv_log *log, struct error *error)
{
	double first_s = log->rows[0].time_s, last_s = log->rows[log->n_rows - 1].time_s;
	/* The last row lasts as long as the one before it. */
	double end_s = log->n_rows > 1 ? 2 * last_s - log->rows[log->n_rows - 2].time_s : last_s;

	play->from_s = fmax(play->from_s, first_s);
	play->to_s = fmin(play->to_s, end_s);
	if (play->from_s > fmin(play->to_s, last_s))
		return error_set(error, -EINVAL, "%s runs from %.10g to %.10g s, and has nothing in that span", path,
				 first_s, last_s);

	for (size_t i = 0; i < log->n_rows; i++)
		if (!(log->rows[i].voltage_v >= 0 && log->rows[i].voltage_v <= HIGHEST_CELL_V))
			return error_set(error, -EINVAL, "%s: row %zu has %g V, but the log must be that of one cell",
					 path, i + 1, log->rows[i].voltage_v);
	return 0;
}

static int load(const char *path, struct sim_play *play, struct csv_log *log, struct error *error)
{
	struct stat status;
	int r;

	/* Reading a pipe or a device could hold up the caller for ever. */
	if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
		return error_set(error, -EINVAL, "%s is not a regular file", path);

	r = csv_log_load(path, log, error);
	return r < 0 ? r : fit_to_log(play, path, log, error);
}

static void release_pins(struct sim_string *string)
{
	for (size_t i = 0; i < string->config->n_cells; i++)
		string->cells[i].pinned_v = UNKNOWN;
	for (size_t i = 0; i < string->config->n_temperatures; i++)
		sim_thermistor(string, i)->pinned = UNKNOWN;
}

void sim_play_stop(struct sim *sim, struct sim_string *string)
{
	struct csv_log_row *rows = string->play.rows;

	string->play = (struct sim_play){ .rows = NULL };
	/* Strings that were started together share their rows. */
	for (size_t i = 0; i < sim->config->n_strings; i++)
		if (sim->strings[i].play.rows == rows)
			return;
	free(rows);
}

static void start(const struct sim_call *call, struct sim_play play)
{
	struct sim *sim = call->sim;

	sim_lock(sim);
	play.start_us = sim->now_us;
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++) {
		if (call->string_named && string != call->string)
			continue;
		sim_play_stop(sim, string);
		string->play = play;
		if (play.rows)
			release_pins(string);
	}
	sim_refresh(sim);
	sim_unlock(sim);
}

int sim_play_command(struct sim_call *call, char *arguments)
{
	struct sim_play play = { .from_s = UNKNOWN, .to_s = UNKNOWN, .speed = 1 };
	struct csv_log log = { .rows = NULL };
	char *path = trim(arguments);
	int r = 0;

	if (strcasecmp(path, "stop") != 0) {
		r = take_options(path, &play, call->error);
		if (r >= 0)
			r = load(path, &play, &log, call->error);
	}
	if (r < 0) {
		csv_log_free(&log);
		return r;
	}

	play.rows = log.rows;
	play.n_rows = log.n_rows;
	start(call, play);
	if (play.rows)
		fprintf(call->out, "playing from %.10g to %.10g s, which takes %.1f s\n", play.from_s, play.to_s,
			(play.to_s - play.from_s) / play.speed);
	return 0;
}
