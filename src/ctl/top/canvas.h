/* A band of the screen that is written line by line, and shows the part of its lines that it has room for. */
#pragma once

#include "bmsd/base.h"

enum ink { INK_PLAIN, INK_STRONG, INK_BAND, INK_GOOD, INK_HIGH, INK_LOW, INK_WARNING, INK_TRIP, INK_ALARM };

/* Set the first three members, and zero the rest. With a height of 0 it only counts lines. */
struct canvas {
	int top, height;
	int skipped;	  /* lines scrolled out of sight */
	int line, column; /* where the next text goes */
};

/* Once curses has started. */
void canvas_set_up(void);
int canvas_width(void);

/* Cut at the right edge. A terminal without UTF-8 gets the ASCII characters alone. */
void canvas_print(struct canvas *canvas, enum ink ink, const char *format, ...) PRINTF_LIKE(3, 4);
/* Broken between words, with later lines starting below the first. Ends the line. */
void canvas_wrap(struct canvas *canvas, enum ink ink, const char *text, int max_lines);
void canvas_pad(struct canvas *canvas, enum ink ink, int to_column);
void canvas_end_line(struct canvas *canvas);

/* `share` runs from 0 to 1: as a bar that grows to the right, and as one character that grows upwards. */
void canvas_bar(struct canvas *canvas, enum ink ink, double share, int width);
void canvas_level(struct canvas *canvas, enum ink ink, double share);
