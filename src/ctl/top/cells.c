/* The cells and temperatures of each string. */

#include "bmsd/config.h"
#include "ctl/top/views.h"

/* A healthy pack's noise should not fill the scale. */
#define LEAST_SPAN_V 0.04
#define SCALE_STEP_V 0.01
#define LEAST_BAR_COLUMN 38
#define BAR_TRIMMINGS 16 /* the number, the voltage, the marks and the spaces between them */
#define MAP_LABEL_WIDTH 4
#define TEMPERATURE_WIDTH 10
#define STRING_MAX_CELLS (STRING_MAX_CHAINS * CHAIN_MAX_MODULES * MODULE_MAX_CELLS)

struct scale {
	double low_v, high_v;
	const cJSON *lowest, *highest; /* elements of a `voltages_v` */
};

struct string_view {
	const struct scale *scale;
	const cJSON *cells;
	bool balancing[STRING_MAX_CELLS + 1]; /* by cell number */
};

static struct scale find_scale(const cJSON *strings)
{
	struct scale scale = { UNKNOWN, UNKNOWN };
	const cJSON *string, *cell;

	cJSON_ArrayForEach(string, strings)
	{
		cJSON_ArrayForEach(cell, member(string, "voltages_v"))
		{
			if (cJSON_IsNumber(cell) && (!scale.lowest || cell->valuedouble < scale.lowest->valuedouble))
				scale.lowest = cell;
			if (cJSON_IsNumber(cell) && (!scale.highest || cell->valuedouble > scale.highest->valuedouble))
				scale.highest = cell;
		}
	}

	double low_v = cJSON_GetNumberValue(scale.lowest), high_v = cJSON_GetNumberValue(scale.highest);
	double margin_v = fmax(LEAST_SPAN_V - (high_v - low_v), SCALE_STEP_V) / 2;

	scale.low_v = floor((low_v - margin_v) / SCALE_STEP_V) * SCALE_STEP_V;
	scale.high_v = ceil((high_v + margin_v) / SCALE_STEP_V) * SCALE_STEP_V;
	return scale;
}

static double share_of(const struct scale *scale, const cJSON *cell)
{
	return (cJSON_GetNumberValue(cell) - scale->low_v) / (scale->high_v - scale->low_v);
}

static enum ink ink_of(const struct scale *scale, const cJSON *cell)
{
	if (!cJSON_IsNumber(cell))
		return INK_TRIP;
	if (cell == scale->highest)
		return INK_HIGH;
	return cell == scale->lowest ? INK_LOW : INK_GOOD;
}

static char mark_of(const struct scale *scale, const cJSON *cell)
{
	static const char marks[] = { [INK_TRIP] = '?', [INK_HIGH] = 'H', [INK_LOW] = 'L', [INK_GOOD] = ' ' };

	return marks[ink_of(scale, cell)];
}

/* Row by row, so that what is in sight while scrolling is one run of cells. */
static void draw_bars(struct canvas *canvas, const struct string_view *view)
{
	int n_columns = MAX(canvas_width() / LEAST_BAR_COLUMN, 1), width = canvas_width() / n_columns, number = 0;
	const cJSON *cell;

	cJSON_ArrayForEach(cell, member(view->cells, "voltages_v"))
	{
		enum ink ink = ink_of(view->scale, cell);

		canvas->column = number++ % n_columns * width;
		canvas_print(canvas, INK_PLAIN, "%4d ", number);
		canvas_print(canvas, ink == INK_GOOD ? INK_STRONG : ink, "%5s ",
			     quantity(cJSON_GetNumberValue(cell), 3, NULL).text);
		canvas_bar(canvas, ink, share_of(view->scale, cell), width - BAR_TRIMMINGS);
		canvas_print(canvas, ink, " %c", mark_of(view->scale, cell));
		canvas_print(canvas, INK_WARNING, "%c", view->balancing[MIN(number, STRING_MAX_CELLS)] ? 'b' : ' ');
		if (number % n_columns == 0 || !cell->next)
			canvas_end_line(canvas);
	}
}

static void draw_map_cell(struct canvas *canvas, const struct string_view *view, const cJSON *cell, int number)
{
	if (mark_of(view->scale, cell) != ' ')
		canvas_print(canvas, ink_of(view->scale, cell), "%c", mark_of(view->scale, cell));
	else if (view->balancing[MIN(number, STRING_MAX_CELLS)])
		canvas_print(canvas, INK_WARNING, "b");
	else
		canvas_level(canvas, INK_GOOD, share_of(view->scale, cell));
}

/* A group for each module. A line starts with the number of its first cell. */
static void draw_map(struct canvas *canvas, const struct string_view *view)
{
	const cJSON *cell = cJSON_GetArrayItem(member(view->cells, "voltages_v"), 0), *module;
	int number = 1;

	cJSON_ArrayForEach(module, member(view->cells, "module_cells"))
	{
		if (canvas->column > 0 && canvas->column + 1 + module->valueint > canvas_width())
			canvas_end_line(canvas);
		if (canvas->column == 0)
			canvas_print(canvas, INK_PLAIN, "%*d", MAP_LABEL_WIDTH, number);
		canvas->column++;
		for (int i = 0; cell && i < module->valueint; i++, cell = cell->next)
			draw_map_cell(canvas, view, cell, number++);
	}
	canvas_end_line(canvas);
}

static void draw_temperatures(struct canvas *canvas, const cJSON *temperatures)
{
	const cJSON *sensor;
	int number = 0;

	cJSON_ArrayForEach(sensor, temperatures)
	{
		if (canvas->column + TEMPERATURE_WIDTH > canvas_width())
			canvas_end_line(canvas);
		if (number++ == 0)
			canvas_print(canvas, INK_PLAIN, "  °C");
		canvas->column = MAX(canvas->column, MAP_LABEL_WIDTH);
		canvas_print(canvas, INK_PLAIN, "%4d:", number);
		canvas_print(canvas, cJSON_IsNumber(sensor) ? INK_STRONG : INK_TRIP, "%5s",
			     quantity(cJSON_GetNumberValue(sensor), 1, NULL).text);
	}
	if (number > 0)
		canvas_end_line(canvas);
}

static void draw_heading(struct canvas *canvas, const cJSON *string, const struct scale *scale)
{
	canvas_print(canvas, INK_STRONG, "%s: %s", member_text(string, "name"), member_text(string, "state"));
	canvas_print(canvas, INK_PLAIN, "  %s  %s  %s", FIGURE(string, "voltage_v", 2, "V"),
		     FIGURE(string, "current_a", 2, "A"), FIGURE(string, "soc_pct", 1, "%"));
	if (known(scale->low_v))
		canvas_print(canvas, INK_PLAIN, "  (scale %.2f to %.2f V)", scale->low_v, scale->high_v);
	canvas_end_line(canvas);
}

void draw_cells(struct canvas *canvas, const cJSON *state, const cJSON *cells, bool as_map)
{
	struct scale scale = find_scale(member(cells, "strings"));
	const cJSON *string, *number;
	int index = 0;

	cJSON_ArrayForEach(string, member(cells, "strings"))
	{
		struct string_view view = { &scale, string };

		cJSON_ArrayForEach(number, member(string, "balancing"))
		{
			view.balancing[CLAMP(number->valueint, 0, STRING_MAX_CELLS)] = true;
		}
		draw_heading(canvas, cJSON_GetArrayItem(member(state, "strings"), index++), &scale);
		(as_map ? draw_map : draw_bars)(canvas, &view);
		draw_temperatures(canvas, member(string, "temperatures_c"));
	}
}
