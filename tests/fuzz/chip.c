#include "chip.h"

#include <stdio.h>

#include "pack.h"

#define MOST_STEPS 12
#define MOST_SCANS_A_STEP 8
#define WAIT_UNIT_US (50 * US_PER_MS)
#define AUX_OUTPUT 2

enum step { STEP_SCAN, STEP_TAMPER, STEP_REQUEST, STEP_BALANCE, STEP_WAIT, STEP_RESET, STEP_RELOAD, STEP_KINDS };

static size_t count_links(const struct chip_family *family)
{
	size_t n_links = 0;

	while (n_links < CHIP_MAX_LINKS && family->links[n_links].chain)
		n_links++;
	return n_links;
}

static const struct config *link_config(const struct chip_family *family, size_t index)
{
	static struct config *configs[CHIP_MAX_LINKS];
	const struct chip_link *link = &family->links[index];

	if (!configs[index])
		configs[index] = config_of(
			"{version: 1, name: fuzz, cell: {profile: lfp, capacity_ah: 10}, balancing: {enabled: true},"
			" thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}},"
			" strings: [{switch: {type: %s}, current: %s, chains: [{%s, modules: [{count: %u, cells: %u,"
			"  temperatures: [{input: %u, thermistor: ntc}], aux: [{name: supply, pin: %u, type: voltage},"
			"  {name: door, pin: %u, type: input}, {name: fan, pin: %u, type: output}]}]}]}]}",
			family->switching, family->current, link->chain, link->n_modules, link->n_cells,
			family->temperature_pin, family->voltage_pin, family->input_pin, family->output_pin);
	return configs[index];
}

static void read_request(struct input *input, const struct chain_config *chain, struct afe_request *request)
{
	request->kind = input_byte(input) % (AFE_REQUEST_COMMAND + 1);

	unsigned choice = input_byte(input);

	request->module = (choice >> 7) % chain->n_modules;
	request->aux = AUX_OUTPUT;
	request->level = choice & 1;
	request->i2c = (struct afe_i2c_request){ 0x50, .write_size = choice % 4, .read_size = choice / 4 % 20 };
	request->confirmed = true;
	if (request->kind != AFE_REQUEST_COMMAND)
		return;

	snprintf(request->command, sizeof(request->command), "%s",
		 chain->chip->commands[choice % chain->chip->n_commands].name);
	for (size_t i = 0; i < sizeof(request->arguments) - 1; i++)
		if (!(request->arguments[i] = (char)input_byte(input)))
			break;
}

static void make_request(struct pack *pack, struct input *input)
{
	struct afe_request request = { 0 };
	struct report report = { 0 };
	struct error error = { "" };

	read_request(input, pack->config->strings->chains, &request);
	REQUIRE(afe_chain_request(pack->chains[0][0], &request, &report, &error) >= 0 || error.text[0]);
	for (size_t i = 0; i < report.n_rows; i++)
		REQUIRE(is_printable(report.rows[i].name) && report.rows[i].detail);
	report_clear(&report);
}

static void take_step(struct pack *pack, struct input *input)
{
	switch (input_byte(input) % STEP_KINDS) {
	case STEP_SCAN:
		pack_run(pack, 1 + input_byte(input) % MOST_SCANS_A_STEP);
		break;
	case STEP_TAMPER:
		tamper_add(input);
		break;
	case STEP_REQUEST:
		make_request(pack, input);
		break;
	case STEP_BALANCE:
		pack->balance = (uint16_t)input_word(input);
		break;
	case STEP_WAIT:
		pack_wait(pack, input_byte(input) * WAIT_UNIT_US);
		break;
	case STEP_RESET:
		REQUIRE(sim_command(pack->sim, "chip 1 reset", NULL, NULL) == 0);
		break;
	default:
		afe_chain_set_config(pack->chains[0][0], pack->config);
	}
}

void chip_run(const struct chip_family *family, const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	size_t n_links = count_links(family), link = input_byte(&input) % (n_links + 1);
	struct pack pack;

	tamper_reset();
	if (link == n_links) {
		family->parse_frames(&input);
		return;
	}

	pack_start(&pack, link_config(family, link), NULL, tamper_platform);
	for (int i = 0; input.left > 0 && i < MOST_STEPS; i++)
		take_step(&pack, &input);
	pack_stop(&pack);
}

#define SEED(...) seed_bytes((const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ }))
#define RULE(kind, skip, count, address, offset) \
	STEP_TAMPER, kind, skip, count, (uint8_t)(address), (uint8_t)((address) >> 8), (uint8_t)(offset), 0xff, 0xff

/* A seed for each register that the driver reads while it starts, scans and tests a chip, spread over the links. */
static void seed_registers(const struct chip_family *family)
{
	static const uint8_t program[] = { 0, STEP_SCAN, 7, STEP_SCAN, 7, STEP_REQUEST, AFE_REQUEST_SELF_TEST, 0 };
	const uint16_t *addresses;

	chip_run(family, program, sizeof(program));
	for (size_t i = tamper_addresses(&addresses); i-- > 0;)
		SEED((uint8_t)(i % count_links(family)), STEP_SCAN, 0,
		     RULE(TAMPER_FORGE, 0, 9, addresses[i], family->data_offset), STEP_SCAN, 1);
}

void chip_seed(const struct chip_family *family)
{
	const struct afe_chip *chip = link_config(family, 0)->strings->chains->chip;
	uint8_t n_links = (uint8_t)count_links(family);

	for (uint8_t link = 0; link < n_links; link++) {
		SEED(link, STEP_BALANCE, 5, 0, STEP_SCAN, 7, STEP_RESET, STEP_SCAN, 3, STEP_RELOAD, STEP_WAIT, 200,
		     STEP_SCAN, 3);
		for (uint8_t kind = 0; kind < (uint8_t)TAMPER_KINDS; kind++)
			SEED(link, RULE(kind, 9, 2, 0, 2), STEP_SCAN, 2);
		SEED(link, STEP_SCAN, 0, STEP_REQUEST, AFE_REQUEST_SLEEP, 0, STEP_REQUEST, AFE_REQUEST_WAKE, 0,
		     STEP_SCAN, 1);
	}
	for (uint8_t kind = 0; kind < (uint8_t)AFE_REQUEST_COMMAND; kind++)
		SEED(0, STEP_SCAN, 0, RULE(TAMPER_FORGE_ANY, 5, 0, 0, family->data_offset), STEP_REQUEST, kind, 9,
		     STEP_SCAN, 0);
	for (uint8_t command = 0; command < (uint8_t)chip->n_commands; command++) {
		SEED(0, STEP_SCAN, 0, STEP_REQUEST, AFE_REQUEST_COMMAND, command, 0, STEP_SCAN, 0);
		if (!chip->commands[command].usage)
			continue;
		SEED(0, STEP_SCAN, 0, STEP_REQUEST, AFE_REQUEST_COMMAND, command, '1', 0, STEP_SCAN, 0);
		seed_words(chip->commands[command].usage, "");
	}
	seed_registers(family);
	SEED(n_links, 3, 1, 2, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
}
