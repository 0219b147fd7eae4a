/* The parts of the screen, drawn from the answers to GetState and GetCells. */
#pragma once

#include "ctl/client.h"
#include "ctl/output.h"
#include "ctl/top/canvas.h"

#define FIGURE(object, key, decimals, unit) quantity(member_number(object, key), decimals, unit).text

/* Charge, power, extremes and limits, and the gravest faults in up to `fault_lines`. */
void draw_summary(struct canvas *canvas, const cJSON *state, int fault_lines);
/* Every fault and every limit's reason, in full. */
void draw_details(struct canvas *canvas, const cJSON *state);
/* Each string's cells and temperatures: a bar for each cell, or `as_map` a character. */
void draw_cells(struct canvas *canvas, const cJSON *state, const cJSON *cells, bool as_map);
void draw_title(struct canvas *canvas, const cJSON *state);
