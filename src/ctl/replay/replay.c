/* bmsctl replay: a cell's log through the daemon's own estimator, as a string of one cell. */
#include <errno.h>
#include <getopt.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/config_load.h"
#include "bmsd/csv_log.h"
#include "bmsd/management.h"
#include "bmsd/text.h"
#include "ctl/output.h"

#define LONGEST_LOG_S 1e10

extern const struct ctl_command replay_command;

struct request {
	const char *profile, *log;
	double capacity_ah, initial_soc_pct;
};

static int parse_number(const char *option, const char *text, double min, double max, double *ret)
{
	if (text_to_number(text, ret) && *ret >= min && *ret <= max)
		return 0;
	return complain(EX_USAGE, "%s is \"%s\"; write a number from %g to %g", option, text, min, max);
}

static int parse_request(int argc, char **argv, struct request *ret)
{
	static const struct option options[] = {
		{ "profile", required_argument, NULL, 'p' },
		{ "capacity-ah", required_argument, NULL, 'c' },
		{ "initial-soc", required_argument, NULL, 's' },
		{ 0 },
	};
	int status = 0;

	*ret = (struct request){ .capacity_ah = UNKNOWN, .initial_soc_pct = UNKNOWN };
	optind = opterr = 0;
	for (int option; status == 0 && (option = getopt_long(argc, argv, ":", options, NULL)) >= 0;) {
		if (option == 'p')
			ret->profile = optarg;
		else if (option == 'c')
			status = parse_number("--capacity-ah", optarg, CELL_LEAST_AH, CELL_MOST_AH, &ret->capacity_ah);
		else if (option == 's')
			status = parse_number("--initial-soc", optarg, 0, 100, &ret->initial_soc_pct);
		else
			status = complain(EX_USAGE, option == ':' ? "%s needs a value" : "replay has no option %s",
					  argv[optind - 1]);
	}
	if (status == 0 && (!ret->profile || optind != argc - 1)) {
		status = complain(EX_USAGE, "replay needs --profile and one log");
		print_usage(stderr, &replay_command);
	}
	ret->log = argv[optind];
	return status;
}

static int load_cell(const struct request *request, struct cell_config *ret)
{
	CLEANUP(text_free) char *problems = NULL;

	if (profile_load(request->profile, NULL, &ret->profile, &problems) < 0) {
		fputs(problems ? problems : "bmsctl: out of memory\n", stderr);
		return EX_CONFIG;
	}
	ret->capacity_ah = known(request->capacity_ah) ? request->capacity_ah : ret->profile.capacity_ah;
	if (!known(ret->capacity_ah))
		return complain(EX_USAGE, "the profile %s fits cells of any size; add --capacity-ah", request->profile);
	return 0;
}

/* The estimator would make something of any numbers, so refuse those that cannot be this cell's. */
static int check_log(const char *path, const struct csv_log *log, const struct cell_config *cell)
{
	const double most_rate_c = 200, beyond_trip_v = 0.5;
	const struct cell_profile *profile = &cell->profile;
	size_t n_foreign = 0;

	if (log->rows[log->n_rows - 1].time_s - log->rows[0].time_s > LONGEST_LOG_S)
		return complain(EX_DATAERR, "%s: time_s spans centuries; write seconds", path);

	for (const struct csv_log_row *row = log->rows; row < log->rows + log->n_rows; row++) {
		if (fabs(row->current_a) > most_rate_c * cell->capacity_ah)
			return complain(EX_DATAERR, "%s: current_a is %g at %g s, too much for %g Ah; write amperes",
					path, row->current_a, row->time_s, cell->capacity_ah);
		n_foreign += row->voltage_v < profile->deep_discharge_v - beyond_trip_v ||
			     row->voltage_v > profile->overvoltage.trip + beyond_trip_v;
	}
	if (2 * n_foreign > log->n_rows)
		return complain(EX_DATAERR,
				"%s: voltage_v is mostly far outside %g to %g V; write one cell's volts, "
				"or name another profile",
				path, profile->empty_v, profile->full_v);
	return 0;
}

static void show_row(struct snapshot *snapshot, const struct csv_log_row *row, double start_s)
{
	struct string_snapshot *string = snapshot->strings;
	struct summary *summary = &string->summary;

	snapshot->now_us = string->taken_us = (uint64_t)llround((row->time_s - start_s) * US_PER_S);
	string->charge_closed = string->discharge_closed = true;
	string->cell_v[0] = summary->voltage_v = summary->cell_min_v = summary->cell_max_v = row->voltage_v;
	summary->cell_min_number = summary->cell_max_number = 1;
	summary->temperature_min_c = summary->temperature_max_c = row->temperature_c;
	summary->current_a = row->current_a;
	summary->state = STATE_MONITORING;
	summary->valid = true;
}

static void print_optional(const char *separator, double value, int decimals)
{
	if (known(value))
		printf("%s%.*f", separator, decimals, value);
	else
		fputs(separator, stdout);
}

static int replay(const struct config *config, const struct csv_log *log, double initial_soc_pct)
{
	struct snapshot *snapshot = snapshot_new(config);
	struct management *management = NULL;

	if (!snapshot || management_new(config, NULL, &management) < 0) {
		snapshot_free(snapshot);
		return complain(EX_OSERR, "out of memory");
	}

	const struct string_snapshot *string = snapshot->strings;

	management_assume_soc(management, 0, initial_soc_pct);
	puts("time_s,soc_pct,soc_uncertainty_pct,capacity_ah,resistance_ohm");
	for (size_t i = 0; i < log->n_rows; i++) {
		show_row(snapshot, &log->rows[i], log->rows[0].time_s);
		management_step(management, snapshot);
		printf("%.15g,%.3f,%.3f", log->rows[i].time_s, string->summary.gauge.soc_pct,
		       string->summary.gauge.soc_uncertainty_pct);
		print_optional(",", string->cell_gauges[0].capacity_ah, 4);
		print_optional(",", string->cell_gauges[0].resistance_ohm, 6);
		putchar('\n');
	}
	management_free(management);
	snapshot_free(snapshot);
	return fflush(stdout) == 0 && !ferror(stdout) ? EX_OK : complain(EX_IOERR, "cannot write: %s", strerror(errno));
}

static int run_replay(const struct ctl_options *options, int argc, char **argv)
{
	struct module_config module = { .n_cells = 1 };
	struct chain_config chain = { .n_modules = 1, .modules = &module };
	struct string_config string = { .n_chains = 1, .chains = &chain, .n_modules = 1, .n_cells = 1 };
	struct config config = { .n_strings = 1, .strings = &string };
	CLEANUP(csv_log_free) struct csv_log log = { 0 };
	struct request request;
	struct error error;
	int status = options->json ? complain(EX_USAGE, "replay prints CSV; leave out --json")
				   : parse_request(argc, argv, &request);

	if (status == 0)
		status = load_cell(&request, &config.cell);
	if (status)
		return status;

	int r = csv_log_load(request.log, &log, &error);

	if (r < 0)
		return complain(r == -ENOENT ? EX_NOINPUT : EX_DATAERR, "%s", error.text);

	config_default_gauge(&config);
	status = check_log(request.log, &log, &config.cell);
	return status ? status : replay(&config, &log, request.initial_soc_pct);
}

const struct ctl_command replay_command = { "replay",
					    "--profile NAME|FILE [--capacity-ah N] [--initial-soc PERCENT] LOG.csv",
					    "Run a cell's log through the estimator; needs no daemon", run_replay };
