/* Plays a range of seeds, or one with its trace. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/afe.h"
#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "campaign.h"
#include "sim/scenario/scenario.h"

#define USAGE "usage: campaign [--seeds COUNT [--first SEED] [--stop]] | --seed SEED [--save DIRECTORY]\n"
#define SAGA_PERCENT 15
#define MOST_CHIPS 16
#define LARGEST_SEED 1e15

struct request {
	uint64_t first, count;
	bool traced, stops;
	const char *directory;
};

struct tally {
	uint64_t seeds, healthy, sagas, failed, trips, most_cells;
	double simulated_s;
	unsigned chains[MOST_CHIPS][BUS_TYPE_COUNT];
};

static void count_pack(struct tally *tally, const struct config *config)
{
	tally->most_cells = MAX(tally->most_cells, config->n_strings * config->strings[0].n_cells);
	for (size_t chip = 0; afe_chips[chip] && chip < MOST_CHIPS; chip++)
		for (size_t i = 0; i < config->n_strings; i++)
			for (size_t k = 0; k < config->strings[i].n_chains; k++)
				tally->chains[chip][config->strings[i].chains[k].bus.type] +=
					config->strings[i].chains[k].chip == afe_chips[chip];
}

static void print_tally(const struct tally *tally)
{
	printf("Chains:");
	for (size_t chip = 0; afe_chips[chip] && chip < MOST_CHIPS; chip++)
		for (size_t bus = 0; bus < BUS_TYPE_COUNT; bus++)
			if (afe_chips[chip]->max_modules[bus])
				printf(" %s/%s %u", afe_chips[chip]->name, bus_names[bus], tally->chains[chip][bus]);
	printf("\n%" PRIu64 " seeds (%" PRIu64 " healthy, %" PRIu64 " long), up to %" PRIu64
	       " cells, %.1f h simulated, %" PRIu64 " trips: %" PRIu64 " failed\n",
	       tally->seeds, tally->healthy, tally->sagas, tally->most_cells, tally->simulated_s / 3600, tally->trips,
	       tally->failed);
}

static void save(const char *directory, const char *name, const char *text)
{
	char path[PATH_SIZE];

	snprintf(path, sizeof(path), "%s/%s", directory, name);
	FILE *file = fopen(path, "we");

	if (!file || fputs(text, file) < 0 || fclose(file) != 0) {
		fprintf(stderr, "campaign: %s: %s\n", path, strerror(errno));
		exit(EX_CANTCREAT);
	}
}

static void play(const struct request *request, const struct config *config, const char *script,
		 struct scenario_outcome *outcome)
{
	CLEANUP(text_free) char *problems = NULL;
	struct scenario *scenario = NULL;
	struct error error;

	if (scenario_parse("scenario.yaml", script, strlen(script), config, &scenario, &problems) < 0)
		snprintf(outcome->failure, sizeof(outcome->failure), "%s", problems ? problems : "out of memory");
	else if (scenario_play(scenario, &(struct scenario_outputs){ request->traced ? stdout : NULL }, outcome,
			       &error) < 0)
		snprintf(outcome->failure, sizeof(outcome->failure), "%s", error.text);
	scenario_free(scenario);
}

static void run_seed(const struct request *request, uint64_t seed, struct tally *tally)
{
	CLEANUP(text_free) char *pack = NULL, *script = NULL;
	struct scenario_outcome outcome = { 0 };
	struct dice dice = { sim_random(&(uint64_t){ seed }) };
	bool saga = dice_percent(&dice, SAGA_PERCENT);
	struct config *config = draw_pack(&dice, saga, &pack);
	size_t size;
	FILE *out = config ? open_memstream(&script, &size) : NULL;

	if (!out) {
		fprintf(stderr, "campaign: seed %" PRIu64 " gives no pack:\n%s", seed, pack ? pack : "");
		exit(EX_SOFTWARE);
	}
	tally->healthy += draw_scenario(&dice, config, saga, out);
	tally->sagas += saga;
	fclose(out);
	if (request->traced)
		printf("%s\n", pack);
	if (request->directory) {
		save(request->directory, "pack.yaml", pack);
		save(request->directory, "scenario.yaml", script);
	}

	play(request, config, script, &outcome);
	if (outcome.failure[0])
		printf("seed %" PRIu64 ": %s\n", seed, outcome.failure);
	tally->seeds++;
	tally->failed += outcome.failure[0] != '\0';
	tally->trips += outcome.n_trips;
	tally->simulated_s += outcome.elapsed_s;
	count_pack(tally, config);
	config_free(config);
}

static bool parse_request(int argc, char **argv, struct request *request)
{
	static const struct option options[] = {
		{ "seeds", required_argument, NULL, 'n' }, { "first", required_argument, NULL, 'f' },
		{ "seed", required_argument, NULL, 's' },  { "save", required_argument, NULL, 'd' },
		{ "stop", no_argument, NULL, 'x' },	   { NULL },
	};

	for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
		double number = 0;

		if (option == '?' || (strchr("nfs", option) && (!text_to_number(optarg, &number) || number < 1 ||
								number > LARGEST_SEED || number != floor(number))))
			return false;
		if (option == 'd')
			request->directory = optarg;
		else if (option == 'x')
			request->stops = true;
		else
			*(option == 'n' ? &request->count : &request->first) = (uint64_t)number;
		request->traced |= option == 's';
	}
	if (request->traced)
		request->count = 1;
	return optind == argc && (request->traced || !request->directory);
}

int main(int argc, char **argv)
{
	struct request request = { .first = 1, .count = 200 };
	struct tally tally = { 0 };

	if (!parse_request(argc, argv, &request)) {
		fputs(USAGE, stderr);
		return EX_USAGE;
	}

	setvbuf(stdout, NULL, _IOLBF, 0);
	for (uint64_t i = 0; i < request.count && !(request.stops && tally.failed); i++)
		run_seed(&request, request.first + i, &tally);
	if (!request.traced)
		print_tally(&tally);
	return tally.failed > 0;
}
