/* bmsctl probe: asks a bus which chips are on it. */
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "bmsd/bus_linux.h"
#include "ctl/arguments.h"
#include "ctl/client.h"
#include "ctl/probe/probe.h"

#define DAEMON_TIMEOUT_US (2 * US_PER_S)

extern const struct ctl_command probe_command;

const char *const probe_bus_names[BUS_TYPE_COUNT] = {
	[BUS_I2C] = "i2c", [BUS_SPI] = "spi", [BUS_TPL] = "tpl", [BUS_UART] = "uart", [BUS_MAX17841] = "max17841",
};

static int refuse(const char *what)
{
	fprintf(stderr, "bmsctl: %s\nUsage: bmsctl probe %s\n", what, probe_command.arguments);
	return EX_USAGE;
}

static int take_path(char *path, const char *text)
{
	return snprintf(path, PATH_SIZE, "%s", text) < PATH_SIZE ? 0 : refuse("that path is too long");
}

static int take_line(struct gpio_config *line, const char *text)
{
	const char *colon = strrchr(text, ':');
	char *end;

	if (!colon || colon == text || !colon[1] || strlen(text) >= sizeof(line->chip))
		return refuse("a line is written CHIP:LINE, such as gpiochip0:17");

	*line = (struct gpio_config){ .present = true, .line = (unsigned)strtoul(colon + 1, &end, 10) };
	memcpy(line->chip, text, (size_t)(colon - text));
	if (*end)
		snprintf(line->line_name, sizeof(line->line_name), "%s", colon + 1);
	return 0;
}

static int take_option(struct chain_config *chain, int letter)
{
	uint64_t number = 0;
	int status;

	switch (letter) {
	case 'a':
		chain->chip = afe_chip_find(optarg);
		return chain->chip ? 0 : refuse("--afe names no supported chip");
	case 'r':
		return take_path(chain->bus.rx_device, optarg);
	case 'e':
		return take_line(&chain->bus.enable, optarg);
	case 's':
		return take_line(&chain->shutdown, optarg);
	case 'l':
		chain->bus.loopback = LOOPBACK_INTERNAL;
		return 0;
	case 'd':
		status = arguments_number("--address", optarg, 0, 0x7f, &number);
		chain->bus.address = (unsigned)number;
		return status;
	case 'b':
		status = arguments_number("--baud", optarg, 500000, 2000000, &number);
		chain->bus.baud = (uint32_t)number;
		return status;
	default:
		return refuse("an option is unknown, or lacks its value");
	}
}

static int parse(int argc, char **argv, struct chain_config *chain)
{
	static const struct option table[] = {
		{ "afe", required_argument, NULL, 'a' },     { "rx-device", required_argument, NULL, 'r' },
		{ "enable", required_argument, NULL, 'e' },  { "shutdown", required_argument, NULL, 's' },
		{ "baud", required_argument, NULL, 'b' },    { "internal-loopback", no_argument, NULL, 'l' },
		{ "address", required_argument, NULL, 'd' }, { NULL },
	};
	int letter, status = 0;

	optind = opterr = 0;
	while (status == 0 && (letter = getopt_long(argc, argv, "", table, NULL)) != -1)
		status = take_option(chain, letter);
	if (status != 0)
		return status;
	if (argc - optind != 2)
		return refuse("name the type of the bus and its device");

	while (chain->bus.type < BUS_TYPE_COUNT && strcmp(probe_bus_names[chain->bus.type], argv[optind]) != 0)
		chain->bus.type++;
	if (chain->bus.type == BUS_TYPE_COUNT)
		return refuse("the bus is one of i2c, spi, tpl, uart and max17841");
	if ((chain->bus.type == BUS_TPL) != (chain->bus.rx_device[0] != '\0'))
		return refuse("tpl needs --rx-device, and no other bus takes it");
	if (chain->chip && !chain->chip->max_modules[chain->bus.type])
		return refuse("that chip has no such bus");
	return take_path(chain->bus.device, argv[optind + 1]);
}

/* Probing resets chips. Most devices are also locked by their user, but an I2C bus is shared. */
static bool real_daemon_is_running(bool user)
{
	CLEANUP(client_close) struct client client = { .user = user, .timeout_us = DAEMON_TIMEOUT_US };
	CLEANUP(json_delete) cJSON *state = NULL;

	return client_json(&client, "GetState", &state, "") >= 0 && !member_flag(state, "simulated");
}

static int try_chip(struct chain_config chain, const struct afe_chip *chip, struct error *error)
{
	CLEANUP(report_clear) struct report report = { 0 };
	struct afe_probe_result found;

	chain.chip = chip;
	chain.bus.speed_hz = chip->default_speed_hz[chain.bus.type];
	for (size_t i = 0; i < chip->n_options; i++)
		chain.options[i] = chip->options[i].fallback;

	int r = afe_probe(&chain, linux_platform(), linux_clock(), &found, &report, error);

	if (r >= 0)
		probe_write_yaml(stdout, &chain, &found, &report);
	return r;
}

static int run(const struct ctl_options *options, int argc, char **argv)
{
	struct chain_config chain = { .bus = { .address = 1, .crc = true, .baud = 2000000, .guard_us = 200 } };
	int status = parse(argc, argv, &chain);

	if (status != 0)
		return status;
	if (real_daemon_is_running(options->user)) {
		fputs("bmsctl: probing resets the chips, so stop bmsd first; `bmsctl identity` asks it what it sees\n",
		      stderr);
		return EX_TEMPFAIL;
	}

	/* The first chip that answers ends the search, so that it is spared the frames of the others. */
	for (const struct afe_chip *const *chip = afe_chips; *chip; chip++) {
		struct error error = { "" };

		if (!(*chip)->max_modules[chain.bus.type] || (chain.chip && chain.chip != *chip))
			continue;

		int r = try_chip(chain, *chip, &error);

		if (r >= 0)
			return EX_OK;
		fprintf(stderr, "%s: %s\n", r == -ENODEV ? (*chip)->name : "bmsctl", error.text);
		if (r == -ENOENT || r == -EACCES || r == -EBUSY)
			return EXIT_FAILURE;
	}
	fprintf(stderr, "bmsctl: no supported chip answers on %s; check its power and wiring\n", chain.bus.device);
	return EXIT_FAILURE;
}

const struct ctl_command probe_command = {
	.name = "probe",
	.arguments = "BUS DEVICE [--afe CHIP] [--address N] [--rx-device DEVICE] [--enable CHIP:LINE] [--shutdown "
		     "CHIP:LINE] [--baud N] "
		     "[--internal-loopback]",
	.summary = "List the chips on a bus and print their YAML; the daemon must be stopped",
	.run = run,
};
