/* bmsctl top: the pack, live, in a terminal. */
#include <curses.h>
#include <limits.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <sysexits.h>
#include <time.h>
#include <unistd.h>

#include "ctl/arguments.h"
#include "ctl/top/views.h"

#define PERIOD_MS 500
#define CALL_TIMEOUT_US (2 * US_PER_S)
#define LEAST_FAULT_LINES 2
#define SCREEN_SHARE_OF_FAULTS 5

extern const struct ctl_command top_command;

struct top {
	struct client client;
	cJSON *state, *cells; /* both or neither */
	bool shows_details;
	bool has_chosen, as_map; /* until the user chooses, the map stands in for bars that do not fit */
	int skipped, page_lines;
};

static int64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void forget_reading(struct top *top)
{
	cJSON_Delete(top->state);
	cJSON_Delete(top->cells);
	top->state = top->cells = NULL;
}

static void read_daemon(struct top *top)
{
	sigset_t resize, before;

	/* Older versions of sd-bus give up a call that a signal interrupts. */
	sigemptyset(&resize);
	sigaddset(&resize, SIGWINCH);
	sigprocmask(SIG_BLOCK, &resize, &before);
	forget_reading(top);
	if (client_json(&top->client, "GetState", &top->state, "") < 0 ||
	    client_json(&top->client, "GetCells", &top->cells, "") < 0)
		forget_reading(top);
	sigprocmask(SIG_SETMASK, &before, NULL);
}

static void draw_body(struct canvas *canvas, const struct top *top)
{
	if (top->shows_details)
		draw_details(canvas, top->state);
	else
		draw_cells(canvas, top->state, top->cells, top->as_map);
}

static int count_body_lines(const struct top *top)
{
	struct canvas counter = { 0 };

	draw_body(&counter, top);
	return counter.line;
}

static void draw_keys(const struct top *top, int n_lines)
{
	struct canvas canvas = { LINES - 1, 1 };

	canvas_print(&canvas, INK_BAND, " q quit  f %s", top->shows_details ? "cells" : "faults");
	if (!top->shows_details)
		canvas_print(&canvas, INK_BAND, "  m %s", top->as_map ? "bars" : "map");
	if (n_lines > top->page_lines)
		canvas_print(&canvas, INK_BAND, "  PgDn %d-%d/%d", top->skipped + 1, top->skipped + top->page_lines,
			     n_lines);
	if (!top->shows_details)
		canvas_print(&canvas, INK_BAND, " | H highest L lowest b balancing");
	canvas_pad(&canvas, INK_BAND, COLS);
}

static void draw_pack(struct top *top)
{
	struct canvas head = { 0, LINES };

	draw_title(&head, top->state);
	if (!top->shows_details)
		draw_summary(&head, top->state, MAX(LINES / SCREEN_SHARE_OF_FAULTS, LEAST_FAULT_LINES));
	top->page_lines = MAX(LINES - head.line - 1, 0);
	if (!top->has_chosen && !top->shows_details) {
		top->as_map = false;
		top->as_map = count_body_lines(top) > top->page_lines;
	}

	int n_lines = count_body_lines(top);

	top->skipped = CLAMP(top->skipped, 0, MAX(n_lines - top->page_lines, 0));
	draw_body(&(struct canvas){ head.line, top->page_lines, top->skipped }, top);
	if (head.line < LINES)
		draw_keys(top, n_lines);
}

static void draw_loss(const struct top *top)
{
	struct canvas canvas = { 0, LINES };

	canvas_print(&canvas, INK_ALARM, " DATA LOST: the state of the pack is unknown");
	canvas_pad(&canvas, INK_ALARM, COLS);
	canvas_end_line(&canvas);
	canvas_end_line(&canvas);
	canvas_wrap(&canvas, INK_STRONG, top->client.problem ? top->client.problem : "out of memory", INT_MAX);
	canvas_end_line(&canvas);
	canvas_wrap(&canvas, INK_PLAIN, "Still trying; q quits.", INT_MAX);
}

static void draw(struct top *top)
{
	erase();
	if (top->state)
		draw_pack(top);
	else
		draw_loss(top);
	refresh();
}

static int lines_scrolled_by(int key, int page_lines)
{
	const int to_the_end = INT_MAX / 2;
	const struct {
		int key, letter, lines;
	} moves[] = {
		{ KEY_DOWN, 'j', 1 },		{ KEY_UP, 'k', -1 },
		{ KEY_NPAGE, ' ', page_lines }, { KEY_PPAGE, 'b', -page_lines },
		{ KEY_END, 'G', to_the_end },	{ KEY_HOME, 'g', -to_the_end },
	};

	for (size_t i = 0; i < ARRAY_SIZE(moves); i++)
		if (key == moves[i].key || key == moves[i].letter)
			return moves[i].lines;
	return 0;
}

/* Returns whether to go on. */
static bool take_keys(struct top *top)
{
	for (int key; (key = getch()) != ERR;) {
		if (key == 'q' || key == 'Q')
			return false;
		if (key == 'f')
			top->shows_details = !top->shows_details;
		if (key == 'm') {
			top->as_map = !top->as_map;
			top->has_chosen = true;
		}
		top->skipped += lines_scrolled_by(key, top->page_lines);
		top->skipped = key == 'f' || key == 'm' ? 0 : CLAMP(top->skipped, 0, SHRT_MAX);
	}
	return true;
}

static void watch(struct top *top)
{
	struct pollfd terminal = { STDIN_FILENO, POLLIN };
	int64_t due_ms = 0;

	do {
		if (now_ms() >= due_ms) {
			read_daemon(top);
			due_ms = now_ms() + PERIOD_MS;
		}
		draw(top);

		int64_t wait_ms = due_ms - now_ms();

		poll(&terminal, 1, (int)MAX(wait_ms, 0));
	} while (!(terminal.revents & (POLLHUP | POLLERR | POLLNVAL)) && take_keys(top));
}

static int run(const struct ctl_options *options, int argc, char **argv)
{
	struct top top = { { options->user, CALL_TIMEOUT_US } };
	struct arguments arguments;
	int status = arguments_parse(&(struct syntax){ &top_command }, argc, argv, &arguments);

	if (status)
		return status;
	if (options->json || !isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
		return complain(EX_USAGE, "top is for a terminal; scripts can use `bmsctl status` and `bmsctl cells`");

	/* Only the character set: numbers keep their point. */
	setlocale(LC_CTYPE, "");
	SCREEN *screen = newterm(NULL, stdout, stdin);

	if (!screen)
		return complain(EX_USAGE, "this kind of terminal is unknown; set TERM, for example to xterm");
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, true);
	nodelay(stdscr, true);
	canvas_set_up();
	watch(&top);
	endwin();
	delscreen(screen);
	forget_reading(&top);
	client_close(&top.client);
	return EX_OK;
}

const struct ctl_command top_command = { "top", "", "Watch the cells, limits and faults in a terminal", run };
