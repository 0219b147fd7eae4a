#include "fixture.h"

#include <errno.h>

static const char *const slopes[] = { "0.5", "1.0", "steep", NULL };
static const struct afe_option options[] = {
	{ "double_range", AFE_OPTION_BOOL, .help = "Measures 200 mV" },
	{ "trim", AFE_OPTION_INTEGER, -8, 7, -1, .help = "7 is refused by the chip's own rules" },
	{ "watchdog_s", AFE_OPTION_NUMBER, 0.5, 6, UNKNOWN, .help = "Not set by default" },
	{ "slope", AFE_OPTION_CHOICE, .fallback = 2, .choices = slopes, .help = "A choice" },
};

static uint16_t lowest_channels(unsigned n_cells)
{
	return (uint16_t)(BIT(n_cells) - 1);
}

static uint16_t highest_channels(unsigned n_cells)
{
	return (uint16_t)(lowest_channels(n_cells) << (14 - n_cells));
}

static double shunt_range_v(const struct chain_config *chain)
{
	return chain->options[0] != 0 ? 0.2 : 0.1;
}

static int check(const struct config *config, UNUSED const struct string_config *string,
		 const struct chain_config *chain, const char **key, struct error *error)
{
	if (chain->options[1] == 7)
		*key = "trim";
	else if (config->scan_period_ms < 20)
		*key = "scan_period_ms";
	else if (chain->bus.address == 0)
		*key = "bus.address";
	else if (chain->modules->n_cells != 13)
		return 0;
	return error_set(error, -EINVAL, "the chip objects");
}

static void warn(UNUSED const struct config *config, UNUSED const struct string_config *string,
		 const struct chain_config *chain, struct afe_warnings *warnings)
{
	if (chain->options[1] != 6)
		return;

	warnings->add(warnings, "trim", "a trim of %d is large", 6);
	warnings->add(warnings, NULL, "the chip has doubts");
}

static const struct afe_chip solo16 = {
	.name = "solo16",
	.max_modules = { [BUS_I2C] = 1, [BUS_SPI] = 1 },
	.default_speed_hz = { [BUS_SPI] = 500000 },
	.max_speed_hz = { [BUS_SPI] = 1000000 },
	.has_address_and_crc = true,
	.min_cells = 7,
	.max_cells = 16,
	.default_channels = lowest_channels,
	.temperature_pins = GENMASK(4, 1),
	.aux_pins = { [AUX_VOLTAGE] = GENMASK(3, 1), [AUX_TEMPERATURE] = GENMASK(4, 1) },
	.temperature_pins_apart = true,
	.shunt_range_v = shunt_range_v,
	.has_fets = true,
	.has_shutdown_pin = true,
	.options = options,
	.n_options = ARRAY_SIZE(options),
	.check = check,
	.warn = warn,
};

static const struct afe_chip stack14 = {
	.name = "stack14",
	.max_modules = { [BUS_SPI] = 1, [BUS_TPL] = 63 },
	.default_speed_hz = { [BUS_SPI] = 1000000, [BUS_TPL] = 2000000 },
	.max_speed_hz = { [BUS_SPI] = 4000000, [BUS_TPL] = 2000000 },
	.min_cells = 4,
	.max_cells = 14,
	.may_have_no_cells = true,
	.default_channels = highest_channels,
	.temperature_pins = GENMASK(6, 0),
	.aux_pins = { GENMASK(6, 0), GENMASK(6, 0), GENMASK(6, 0), GENMASK(6, 0), GENMASK(6, 0) },
	.shunt_range_v = shunt_range_v,
	.has_reset_pin = true,
};

static const struct afe_chip volts8 = {
	.name = "volts8",
	.max_modules = { [BUS_UART] = 32, [BUS_MAX17841] = 32 },
	.min_cells = 2,
	.max_cells = 8,
	.has_bus_bars = true,
	.default_channels = lowest_channels,
};

/* Takes the place of the library's list. */
const struct afe_chip *const afe_chips[] = { &solo16, &stack14, &volts8, NULL };

struct config *accepted(const char *yaml)
{
	struct config *config = NULL;
	char *problems = NULL;

	if (config_parse("/etc/test/pack.yaml", yaml, strlen(yaml), &config, &problems) < 0)
		fail_msg("refused:\n%s\n%s", yaml, problems);
	assert_null(problems);
	return config;
}

char *refused_bytes(const void *bytes, size_t size)
{
	struct config *config = NULL;
	char *problems = NULL;

	if (config_parse("pack.yaml", bytes, size, &config, &problems) != -EINVAL)
		fail_msg("not refused:\n%.*s", (int)MIN(size, 2000), (const char *)bytes);
	assert_null(config);
	return problems;
}

size_t count_lines(const char *text)
{
	size_t count = 0;

	for (; *text; text++)
		count += *text == '\n';
	return count;
}

static void place_of(const char *yaml, const char *marker, char *place, size_t size)
{
	size_t line = 1, column = 1;

	for (const char *c = yaml; *c; c++) {
		if (strncmp(c, marker, strlen(marker)) == 0)
			snprintf(place, size, "pack.yaml:%zu:%zu: ", line, column);
		line += *c == '\n';
		column = *c == '\n' ? 1 : column + 1;
	}
}

void assert_refusals(const struct refusal *cases, size_t n_cases)
{
	size_t n_wrong = 0;

	for (const struct refusal *c = cases; c < cases + n_cases; c++) {
		CLEANUP(text_free) char *problems = refused_bytes(c->yaml, strlen(c->yaml));
		char place[64] = "";

		if (c->marker)
			place_of(c->yaml, c->marker, place, sizeof(place));
		if (count_lines(problems) == 1 && strstr(problems, c->message) && (!c->marker || place[0]) &&
		    strncmp(problems, place, strlen(place)) == 0)
			continue;
		print_error("wanted %s%s\n   got %s", place, c->message, problems);
		n_wrong++;
	}
	assert_int_equal(n_wrong, 0);
}
