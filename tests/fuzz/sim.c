/* Lines of the simulator's language, with scans of the pack that they leave behind. */
#include "bmsd/sim_truth.h"
#include "bmsd/text.h"
#include "fuzz.h"
#include "pack.h"

#define MOST_LINES 8
#define N_SCANS 2

static const char played_log[] = "time_s,current_a,voltage_v,temperature_c\n0,1,3.3,20\n0.1,-2,3.2,\n9,0,3.25,21\n";

static const struct config *the_config(void)
{
	static struct config *config;

	if (config)
		return config;
	config = config_of(
		"{version: 1, name: fuzz, cell: {profile: lfp, capacity_ah: 10}, protection: {interlock: {chip: a, "
		"line: 9}},"
		" thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}, strings: ["
		"  {name: a, current: {type: afe, shunt_ohm: 0.001}, switch: {type: afe-fets}, chains: ["
		"   {afe: mp2797, bus: {type: i2c, device: /dev/i2c-1}, modules: [{cells: 7,"
		"    temperatures: [{input: 1, thermistor: ntc}], aux: [{name: supply, pin: 1, type: voltage}]}]}]},"
		"  {name: b, current: {type: afe, shunt_ohm: 0.001}, chains: ["
		"   {afe: max17852, bus: {type: spi, device: /dev/spidev0.0}, modules: [{cells: 3}]},"
		"   {afe: mc33772c, bus: {type: spi, device: /dev/spidev1.0}, modules: [{cells: 4}]}],"
		"   switch: {type: contactors, positive: {chip: a, line: 1}, precharge: {chip: a, line: 2}}}]}");
	return config;
}

/* Each row of the help becomes a command, with 1 for each value. */
static void seed_from_help(char *help)
{
	for (char *row; (row = strsep(&help, "\n"));) {
		char line[256] = "string a", *gap = row[0] == ' ' ? strstr(row + 2, "  ") : NULL;

		if (!gap)
			continue;
		*gap = '\0';
		seed_words(row, " ");
		for (char *word; (word = strsep(&row, " []"));)
			text_append(line, sizeof(line), "%s%.*s", word[0] ? " " : "", (int)strcspn(word, "|"),
				    word[0] >= 'A' && word[0] <= 'Z' ? "1" : word);
		seed_text(line);
	}
}

static void seed(void)
{
	CLEANUP(text_free) char *help = NULL;
	struct pack pack;

	pack_start(&pack, the_config(), NULL, NULL);
	REQUIRE(sim_command(pack.sim, "help", &help, NULL) == 0);
	pack_stop(&pack);
	seed_from_help(help);
	seed_text("play " OFFERED_FILE " speed 10 from 0 to 5\nstatus\nplay stop\n");
	seed_text("string b chain 2 link corrupt 2 7\nstring b chip 2 defect cell_gain 1\nstring b cell all soc 5\n");
	seed_text("string b contactor positive weld\nstring a aux supply 1.5\nload -20\ninput interlock off\ncells\n");
}

static void run_line(struct pack *pack, const char *line)
{
	CLEANUP(text_free) char *output = NULL;
	struct error error = { "" };

	REQUIRE(sim_command(pack->sim, line, &output, &error) >= 0 || error.text[0]);
}

static void run(const uint8_t *data, size_t size)
{
	CLEANUP(text_free) char *text = strndup((const char *)data, size);
	char *rest = text;
	struct pack pack;

	offer_file(played_log, strlen(played_log));
	pack_start(&pack, the_config(), NULL, NULL);
	for (int i = 0; rest && i < MOST_LINES; i++)
		run_line(&pack, strsep(&rest, "\n"));
	pack_run(&pack, N_SCANS);
	for (size_t s = 0; s < pack.config->n_strings; s++) {
		struct sim_string_truth truth = sim_string_truth(pack.sim, s);

		REQUIRE(isfinite(truth.voltage_v) && isfinite(truth.current_a) && isfinite(truth.load_v));
	}
	pack_stop(&pack);
}

const struct fuzz_target sim_target = { "sim", true, seed, run };
