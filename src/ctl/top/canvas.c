#include "ctl/top/canvas.h"

#include <curses.h>
#include <langinfo.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define TEXT_SIZE 1024
#define EIGHTHS 8
#define TERMINALS_OWN (-1)

static const struct {
	short colour;
	attr_t attributes;
} inks[] = {
	[INK_PLAIN] = { TERMINALS_OWN, A_NORMAL },	 [INK_STRONG] = { TERMINALS_OWN, A_BOLD },
	[INK_BAND] = { TERMINALS_OWN, A_REVERSE },	 [INK_GOOD] = { COLOR_GREEN, A_NORMAL },
	[INK_HIGH] = { COLOR_MAGENTA, A_BOLD },		 [INK_LOW] = { COLOR_CYAN, A_BOLD },
	[INK_WARNING] = { COLOR_YELLOW, A_BOLD },	 [INK_TRIP] = { COLOR_RED, A_BOLD },
	[INK_ALARM] = { COLOR_RED, A_REVERSE | A_BOLD },
};

void canvas_set_up(void)
{
	const char *no_colour = getenv("NO_COLOR");

	if ((no_colour && no_colour[0]) || !has_colors() || start_color() == ERR || use_default_colors() == ERR)
		return;
	for (size_t i = 1; i < ARRAY_SIZE(inks); i++)
		init_pair((short)i, inks[i].colour, TERMINALS_OWN);
}

int canvas_width(void)
{
	return COLS;
}

static bool has_utf8(void)
{
	return strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

static void put(struct canvas *canvas, enum ink ink, const char *text, size_t size)
{
	int row = canvas->line - canvas->skipped;
	bool in_sight = row >= 0 && row < canvas->height, utf8 = has_utf8();

	attrset(inks[ink].attributes | (COLORS > 0 ? COLOR_PAIR(ink) : 0));
	for (size_t i = 0, length; i < size; i += length) {
		wchar_t character;

		length = mbrtowc(&character, text + i, size - i, &(mbstate_t){ 0 });
		if (length == 0 || length > size - i || (!utf8 && (text[i] & 0x80))) {
			length = 1;
			continue;
		}

		int width = wcwidth(character);

		if (width > 0 && in_sight && canvas->column + width <= COLS)
			mvaddnstr(canvas->top + row, canvas->column, text + i, (int)length);
		canvas->column += MAX(width, 0);
	}
}

void canvas_print(struct canvas *canvas, enum ink ink, const char *format, ...)
{
	char text[TEXT_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	put(canvas, ink, text, strlen(text));
}

void canvas_wrap(struct canvas *canvas, enum ink ink, const char *text, int max_lines)
{
	static const char ellipsis[] = "...";
	int indent = canvas->column;

	do {
		size_t room = (size_t)MAX(COLS - indent, (int)sizeof(ellipsis)), size = strlen(text);
		bool is_cut = --max_lines == 0 && size > room;

		if (is_cut)
			room -= strlen(ellipsis);
		if (size > room) {
			const char *space = memrchr(text + 1, ' ', room);

			size = space ? (size_t)(space - text) : room;
		}
		canvas->column = indent;
		put(canvas, ink, text, size);
		if (is_cut)
			put(canvas, ink, ellipsis, strlen(ellipsis));
		canvas_end_line(canvas);
		text += size + (text[size] == ' ');
	} while (text[0] && max_lines > 0);
}

void canvas_pad(struct canvas *canvas, enum ink ink, int to_column)
{
	while (canvas->column < to_column)
		put(canvas, ink, " ", 1);
}

void canvas_end_line(struct canvas *canvas)
{
	canvas->line++;
	canvas->column = 0;
}

void canvas_bar(struct canvas *canvas, enum ink ink, double share, int width)
{
	static const char *const parts[EIGHTHS + 1] = { "·", "▏", "▎", "▍", "▌", "▋", "▊", "▉", "█" };
	int left = known(share) ? (int)lround(share * width * EIGHTHS) : 0;

	for (int i = 0; i < width; i++, left -= EIGHTHS) {
		int part = CLAMP(left, 0, EIGHTHS);
		const char *ascii = part >= EIGHTHS / 2 ? "#" : ".";

		canvas_print(canvas, part ? ink : INK_PLAIN, "%s", has_utf8() ? parts[part] : ascii);
	}
}

void canvas_level(struct canvas *canvas, enum ink ink, double share)
{
	static const char *const levels[EIGHTHS] = { "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█" };
	int level = CLAMP((int)(share * EIGHTHS), 0, EIGHTHS - 1);

	if (has_utf8())
		canvas_print(canvas, ink, "%s", levels[level]);
	else
		canvas_print(canvas, ink, "%d", level + 1);
}
