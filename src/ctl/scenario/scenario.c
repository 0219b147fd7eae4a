/* bmsctl scenario: plays scripts against a configuration, without a daemon or hardware. */
#include "sim/scenario/scenario.h"

#include <errno.h>
#include <getopt.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/config_load.h"
#include "bmsd/json.h"
#include "bmsd/text.h"
#include "ctl/output.h"

#define DEFAULT_CONFIG "/etc/bmsd/bmsd.yaml"
#define EX_MISSED 1

extern const struct ctl_command scenario_command;

struct request {
	const char *config_path, *record_path;
	bool quiet, json;
	char **paths;
	int n_paths;
};

static int parse_request(int argc, char **argv, struct request *request)
{
	static const struct option options[] = {
		{ "config", required_argument, NULL, 'c' },
		{ "record", required_argument, NULL, 'r' },
		{ "quiet", no_argument, NULL, 'q' },
		{ NULL },
	};

	for (int option; (option = getopt_long(argc, argv, ":", options, NULL)) != -1;) {
		if (option == 'c')
			request->config_path = optarg;
		else if (option == 'r')
			request->record_path = optarg;
		else if (option == 'q')
			request->quiet = true;
		else
			return complain(EX_USAGE, option == ':' ? "%s needs a file" : "scenario has no option %s",
					argv[optind - 1]);
	}
	request->paths = argv + optind;
	request->n_paths = argc - optind;
	if (request->n_paths == 0) {
		print_usage(stderr, &scenario_command);
		return EX_USAGE;
	}
	if (request->record_path && request->n_paths > 1)
		return complain(EX_USAGE, "--record takes down one scenario; name only one");
	return 0;
}

static int show_problems(int status, const char *path, int result, const char *problems)
{
	if (!problems)
		return complain(status, "%s: %s", path, strerror(-result));
	fputs(problems, stderr);
	return status;
}

static void print_outcome(const struct scenario *scenario, const struct scenario_outcome *outcome)
{
	if (outcome->failure[0])
		printf("FAILED: %s\n%s\n", scenario_name(scenario), outcome->failure);
	else
		printf("Passed: %s (%u expectation%s, %.1f s simulated)\n", scenario_name(scenario), outcome->n_met,
		       outcome->n_met == 1 ? "" : "s", outcome->elapsed_s);
}

static void print_outcome_json(const char *path, const struct scenario *scenario,
			       const struct scenario_outcome *outcome)
{
	struct json json = { 0 };

	json_open(&json, NULL, '{');
	json_string(&json, "file", path);
	json_string(&json, "name", scenario_name(scenario));
	json_bool(&json, "ok", !outcome->failure[0]);
	json_unsigned(&json, "expectations_met", outcome->n_met);
	json_number(&json, "simulated_s", outcome->elapsed_s, 3);
	json_unsigned(&json, "trips", outcome->n_trips);
	json_unsigned(&json, "latches", outcome->tally.n_latches);
	json_number(&json, "unserved_s", outcome->tally.unserved_s, 3);
	json_number(&json, "barred_charge_pct", outcome->tally.barred_charge_pct, 4);
	json_string(&json, "broken_rule", outcome->rule);
	json_string(&json, "failure", outcome->failure[0] ? outcome->failure : NULL);
	json_close(&json, '}');

	CLEANUP(text_free) char *text = json_finish(&json);

	puts(text ? text : "null");
}

static int play(const struct request *request, const char *path, const struct scenario *scenario)
{
	struct scenario_outputs outputs = { .trace = request->quiet || request->json ? NULL : stdout };
	struct scenario_outcome outcome;
	struct error error;

	if (request->record_path && !(outputs.record = fopen(request->record_path, "we")))
		return complain(EX_CANTCREAT, "%s: %s", request->record_path, strerror(errno));

	int r = scenario_play(scenario, &outputs, &outcome, &error);

	if (outputs.record && (ferror(outputs.record) | fclose(outputs.record)))
		return complain(EX_IOERR, "%s is incomplete: %s", request->record_path, strerror(errno));
	if (r < 0)
		return complain(EX_SOFTWARE, "%s: %s", path, error.text);

	if (request->json)
		print_outcome_json(path, scenario, &outcome);
	else
		print_outcome(scenario, &outcome);
	return outcome.failure[0] ? EX_MISSED : EX_OK;
}

static int run_file(const struct request *request, const char *path, const struct config *config)
{
	CLEANUP(text_free) char *problems = NULL;
	struct scenario *scenario;
	int r = scenario_load(path, config, &scenario, &problems);

	if (r < 0)
		return show_problems(EX_DATAERR, path, r, problems);

	int status = play(request, path, scenario);

	scenario_free(scenario);
	return status;
}

static int run_scenario(const struct ctl_options *options, int argc, char **argv)
{
	struct request request = { DEFAULT_CONFIG, .json = options->json };
	CLEANUP(text_free) char *problems = NULL;
	struct config *config;
	int status = parse_request(argc, argv, &request);

	if (status)
		return status;

	int r = config_load(request.config_path, &config, &problems);

	if (r < 0)
		return show_problems(EX_CONFIG, request.config_path, r, problems);

	for (int i = 0; i < request.n_paths; i++) {
		int own = run_file(&request, request.paths[i], config);

		status = MAX(status, own);
	}
	config_free(config);
	return status;
}

const struct ctl_command scenario_command = { "scenario", "FILE... [--config FILE] [--quiet] [--record FILE.csv]",
					      "Rehearse loads and faults on a simulated pack; needs no daemon",
					      run_scenario };
