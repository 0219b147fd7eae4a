/* A simulated pack whose chips are a trivial model, so that these tests see the simulator alone. */
#pragma once

#include "support/bench.h"
#include "testing.h"

#define ONE_CHAIN(device) \
	"    chains: [{afe: mp2797, bus: {type: spi, device: " device "}, modules: [{cells: 8, temperatures: " \
	"[{input: 1, thermistor: ntc}, {input: 2, thermistor: ntc}]}]}]\n"
#define SHUNT "    current: {type: afe, shunt_ohm: 0.0005}\n"
#define PLAIN_STRING "  - name: a\n" ONE_CHAIN("/dev/a") SHUNT
#define LINE(number) "{chip: gpiochip0, line: " #number "}"

/* It answers each byte with its complement. */
struct sim_chips {
	struct sim_board *boards;
	uint64_t now_us, frame_us[2]; /* the starts of the last two frames, the latest first */
	unsigned n_frames, n_resets, defect_places;
	uint8_t last_byte;
	bool alert, shutdown_high;
};

struct fixture {
	struct config *config;
	struct sim *sim;
	struct platform *platform;
	struct sim_chips *chips;
	struct sim_board *board;
	struct error error;
	char *output;
	size_t n_lines;
	struct gpio_port *lines[8];
};

int fixture_set_up(void **state);
int fixture_tear_down(void **state);
#define TEST(name) cmocka_unit_test_setup_teardown(name, fixture_set_up, fixture_tear_down)

/* 100 Ah LFP cells, all alike, at 60 %. `rest` is the strings and any further top-level keys. */
struct config *configure(struct fixture *f, const char *rest);
void start(struct fixture *f, struct clock *real_time);
struct fixture *start_with(void **state, const char *rest);

/* Returns what the command printed, or "". */
const char *command(struct fixture *f, const char *format, ...) PRINTF_LIKE(2, 3);
void run_s(struct fixture *f, double duration_s);
/* The fixture closes it. */
struct gpio_port *open_line(struct fixture *f, unsigned number, enum gpio_use use);
struct sim_string_truth truth(struct fixture *f);
struct sim_cell_truth cell(struct fixture *f, size_t number);

int run_cell_tests(void);
int run_power_tests(void);
int run_world_tests(void);
int run_link_tests(void);
int run_language_tests(void);
