/* The pack as a whole: figures, limits and faults. */
#include <limits.h>
#include <string.h>

#include "ctl/top/views.h"

#define LABEL "%-7s"
#define CHARGE_BAR_WIDTH 20
#define LINES_PER_FAULT 3

static const struct {
	const char *label, *key, *reason, *unit;
	int decimals;
} limits[] = {
	{ "Voltage", "charge_voltage_limit_v", "charge_voltage_limit_reason", "V", 2 },
	{ "Charge", "charge_current_limit_a", "charge_current_limit_reason", "A", 1 },
	{ "Discharge", "discharge_current_limit_a", "discharge_current_limit_reason", "A", 1 },
};

void draw_title(struct canvas *canvas, const cJSON *state)
{
	const char *word = member_text(state, "state");
	struct words time = local_time(member_text(state, "time"));
	int time_column = canvas_width() - (int)strlen(time.text) - 1;

	if (member_flag(state, "simulated"))
		canvas_print(canvas, INK_BAND, " SIMULATED ");
	if (!member_flag(state, "valid"))
		canvas_print(canvas, INK_ALARM, " READINGS LOST ");
	canvas_print(canvas, strcmp(word, "fault") == 0 ? INK_ALARM : INK_BAND, " %s: %s ", member_text(state, "name"),
		     word);
	canvas_pad(canvas, INK_BAND, time_column);
	if (canvas->column == time_column)
		canvas_print(canvas, INK_BAND, "%s", time.text);
	canvas_pad(canvas, INK_BAND, canvas_width());
	canvas_end_line(canvas);
}

static void draw_charge(struct canvas *canvas, const cJSON *state)
{
	canvas_print(canvas, INK_PLAIN, LABEL, "Charge");
	canvas_bar(canvas, INK_GOOD, member_number(state, "soc_pct") / 100, CHARGE_BAR_WIDTH);
	canvas_print(canvas, INK_STRONG, " %7s  %10s  %10s  %10s", FIGURE(state, "soc_pct", 1, "%"),
		     FIGURE(state, "voltage_v", 2, "V"), FIGURE(state, "current_a", 2, "A"),
		     FIGURE(state, "power_w", 0, "W"));
	canvas_end_line(canvas);
}

static void draw_extremes(struct canvas *canvas, const cJSON *state)
{
	canvas_print(canvas, INK_PLAIN, LABEL, "Cells");
	canvas_print(canvas, INK_LOW, "L %s", FIGURE(state, "cell_min_v", 3, "V"));
	canvas_print(canvas, INK_PLAIN, " #%s  ", FIGURE(state, "cell_min_number", 0, NULL));
	canvas_print(canvas, INK_HIGH, "H %s", FIGURE(state, "cell_max_v", 3, "V"));
	canvas_print(canvas, INK_PLAIN, " #%s  spread %s  ", FIGURE(state, "cell_max_number", 0, NULL),
		     quantity(1000 * member_number(state, "cell_spread_v"), 0, "mV").text);
	canvas_print(canvas, INK_PLAIN, "%s to %s °C", FIGURE(state, "temperature_min_c", 1, NULL),
		     FIGURE(state, "temperature_max_c", 1, NULL));
	canvas_end_line(canvas);
}

static void draw_limits(struct canvas *canvas, const cJSON *state, int lines_each)
{
	for (size_t i = 0; i < ARRAY_SIZE(limits); i++) {
		double limit = member_number(state, limits[i].key);

		canvas_print(canvas, INK_PLAIN, LABEL "%-9s", i == 0 ? "Limits" : "", limits[i].label);
		canvas_print(canvas, limit > 0 ? INK_STRONG : INK_TRIP, "%9s  ",
			     quantity(limit, limits[i].decimals, limits[i].unit).text);
		canvas_wrap(canvas, INK_PLAIN, member_text(state, limits[i].reason), lines_each);
	}
}

static void draw_faults(struct canvas *canvas, const cJSON *state, int max_lines, int lines_each)
{
	const cJSON *faults = member(state, "faults"), *fault;
	int first_line = canvas->line, n_left = cJSON_GetArraySize(faults);

	if (n_left == 0) {
		canvas_print(canvas, INK_PLAIN, LABEL, "Faults");
		canvas_wrap(canvas, INK_GOOD, "none", 1);
	}
	cJSON_ArrayForEach(fault, faults)
	{
		bool is_trip = strcmp(member_text(fault, "level"), "trip") == 0;
		/* A line is kept for saying how many more there are. */
		int room = max_lines - (canvas->line - first_line) - (n_left > 1);

		if (room < 1) {
			canvas_print(canvas, INK_WARNING, LABEL "and %d more: press f", "", n_left);
			canvas_end_line(canvas);
			break;
		}
		canvas_print(canvas, is_trip ? INK_TRIP : INK_WARNING, LABEL,
			     member_flag(fault, "latched") ? "LATCH" : (is_trip ? "TRIP" : "Warn"));
		canvas_wrap(canvas, INK_PLAIN, member_text(fault, "message"), MIN(room, lines_each));
		n_left--;
	}
}

void draw_summary(struct canvas *canvas, const cJSON *state, int fault_lines)
{
	draw_charge(canvas, state);
	draw_extremes(canvas, state);
	draw_limits(canvas, state, 1);
	draw_faults(canvas, state, fault_lines, LINES_PER_FAULT);
}

void draw_details(struct canvas *canvas, const cJSON *state)
{
	draw_limits(canvas, state, INT_MAX);
	canvas_end_line(canvas);
	draw_faults(canvas, state, INT_MAX, INT_MAX);
}
