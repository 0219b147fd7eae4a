/* Random chip options, from the tables that the chips give to the configuration. */
#include <string.h>

#include "bmsd/afe.h"
#include "campaign.h"

#define OPTION_PERCENT 10

static const char *const never_drawn[] = {
	/* They describe the board or the chip, and another value would be untrue of the simulated one. */
	"settle_us",
	"current_gain_pct",
	"current_offset_uv",
	"turnaround_us",
	"die_scale_c",
	"secondary_lsb_uv",
	"spi_mode",
	"shunt_open_ms",
	/* Their manual says that they put off a trip or the finding of an open wire. */
	"filter",
	"diagnostics_period_s",
	"open_wire_period_s",
	"check_period_ms",
	"open_load_check",
	/* A wide one passes the defects that it is there to find. */
	"cross_check_v",
	/* It can bring the default current limits under the loads that are drawn as harmless. */
	"current_gain",
};

static bool may_draw(const struct afe_option *option)
{
	for (size_t i = 0; i < ARRAY_SIZE(never_drawn); i++)
		if (strcmp(option->key, never_drawn[i]) == 0)
			return false;
	return true;
}

static void draw_value(struct dice *dice, const struct afe_option *option, FILE *out)
{
	size_t n_choices = 0;

	if (option->type == AFE_OPTION_BOOL) {
		fputs(option->fallback == 1 ? "false" : "true", out);
	} else if (option->type == AFE_OPTION_CHOICE) {
		while (option->choices[n_choices])
			n_choices++;
		fputs(option->choices[dice_index(dice, n_choices)], out);
	} else {
		/* Ranges span decades, and their upper end is seldom of use. */
		double value = option->min + (option->max - option->min) * pow(dice_real(dice, 0, 1), 3);

		fprintf(out, "%.*f", option->type == AFE_OPTION_INTEGER ? 0 : 4, value);
	}
}

void draw_options(struct dice *dice, const struct afe_chip *chip, FILE *out)
{
	const char *before = "        options:\n";

	for (const struct afe_option *option = chip->options; option < chip->options + chip->n_options; option++) {
		if (!dice_percent(dice, OPTION_PERCENT) || !may_draw(option))
			continue;
		fprintf(out, "%s          %s: ", before, option->key);
		draw_value(dice, option, out);
		fputc('\n', out);
		before = "";
	}
}
