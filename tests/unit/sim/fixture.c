#include "fixture.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "bmsd/config_load.h"

#define ANSWER_DELAY_US 100

static int create(const struct chain_config *chain UNUSED, struct sim_board *boards, uint64_t now_us,
		  struct sim_chips **ret)
{
	*ret = malloc(sizeof(**ret));
	**ret = (struct sim_chips){ .boards = boards, .now_us = now_us, .shutdown_high = true };
	return 0;
}

static void destroy(struct sim_chips *chips)
{
	free(chips);
}

static void advance(struct sim_chips *chips, uint64_t now_us)
{
	if (now_us < chips->now_us)
		abort();
	for (unsigned i = 0; i < MODULE_MAX_CELLS; i++)
		if (chips->boards->bleeding & BIT(i))
			chips->boards->bled_s[i] += (double)(now_us - chips->now_us) / 1e6;
	chips->now_us = now_us;
}

static void answer(struct sim_chips *chips, const uint8_t *request, uint8_t *reply, size_t size, uint64_t now_us)
{
	advance(chips, now_us);
	chips->frame_us[1] = chips->frame_us[0];
	chips->frame_us[0] = now_us;
	chips->n_frames++;
	for (size_t i = 0; i < size; i++) {
		chips->last_byte = request[i];
		reply[i] = (uint8_t)~request[i];
	}
}

static int i2c(struct sim_chips *chips, const struct i2c_message *messages, size_t n_messages UNUSED, uint64_t now_us)
{
	answer(chips, messages[0].data, messages[1].data, messages[1].size, now_us);
	return 0;
}

static void spi(struct sim_chips *chips, uint8_t mode UNUSED, const struct spi_frame *frame, uint64_t now_us)
{
	answer(chips, frame->tx, frame->rx, frame->size, now_us);
}

static void tpl(struct sim_chips *chips, const struct spi_frame *frame, uint64_t now_us, struct sim_reply *reply)
{
	answer(chips, frame->tx, reply->data, frame->size, now_us);
	reply->size = frame->size;
	reply->end_us += ANSWER_DELAY_US;
}

/* What goes in at one end comes out at the other. */
static void uart(struct sim_chips *chips, unsigned port, uint32_t baud UNUSED, const uint8_t *data, size_t size,
		 uint64_t now_us, struct sim_reply replies[2])
{
	tpl(chips, &(struct spi_frame){ .tx = data, .size = size }, now_us, &replies[!port]);
}

static void set_pin(struct sim_chips *chips, enum sim_pin pin, bool high, uint64_t now_us UNUSED)
{
	if (pin == SIM_PIN_SHUTDOWN)
		chips->shutdown_high = high;
}

static bool alert_pin_high(struct sim_chips *chips)
{
	return chips->alert || chips->defect_places;
}

static void reset(struct sim_chips *chips, size_t module UNUSED)
{
	chips->n_resets++;
}

static int set_defect(struct sim_chips *chips, size_t module UNUSED, const char *name UNUSED, unsigned where,
		      bool present)
{
	if (where >= MODULE_MAX_CELLS)
		return -ERANGE;
	chips->defect_places = present ? chips->defect_places | BIT(where) : chips->defect_places & ~BIT(where);
	return 0;
}

static unsigned violations(struct sim_chips *chips, const char **first)
{
	*first = "a reset";
	return chips->n_resets;
}

static const struct sim_model trivial_model = {
	.chips = (const char *const[]){ "mp2797", NULL },
	.create = create,
	.destroy = destroy,
	.advance = advance,
	.i2c = i2c,
	.spi = spi,
	.tpl = tpl,
	.uart = uart,
	.set_pin = set_pin,
	.alert_pin_high = alert_pin_high,
	.reset = reset,
	.set_defect = set_defect,
	.defects = (const char *const[]){ "alarm", NULL },
	.violations = violations,
};

/* The linker takes this in place of the library's list. */
const struct sim_model *const sim_models[] = { &trivial_model, NULL };

int fixture_set_up(void **state)
{
	*state = calloc(1, sizeof(struct fixture));
	return !*state;
}

static void stop(struct fixture *f)
{
	while (f->n_lines > 0) {
		f->n_lines--;
		PORT_CLOSE(f->lines[f->n_lines]);
	}
	sim_free(f->sim);
	f->sim = NULL;
}

int fixture_tear_down(void **state)
{
	struct fixture *f = *state;

	stop(f);
	config_free(f->config);
	free(f->output);
	free(f);
	return 0;
}

struct config *configure(struct fixture *f, const char *rest)
{
	stop(f);
	config_free(f->config);
	f->config = config_from_yaml("version: 1\nname: test\ncell: {profile: lfp, capacity_ah: 100}\n"
				     "thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
				     "balancing: {resistor_ohm: 32}\nsimulation: {spread_pct: 0}\nstrings:\n%s",
				     rest);
	return f->config;
}

void start(struct fixture *f, struct clock *real_time)
{
	stop(f);
	/* Just short of where a 32-bit count of milliseconds wraps. */
	if (sim_new(f->config, real_time, UINT32_MAX * US_PER_MS, &f->sim, &f->error) < 0)
		fail_msg("%s", f->error.text);
	f->platform = sim_platform(f->sim);
	f->chips = sim_chain_parts(f->sim, 0, 0).chips;
	f->board = sim_chain_parts(f->sim, 0, 0).boards;
}

struct fixture *start_with(void **state, const char *rest)
{
	configure(*state, rest);
	start(*state, NULL);
	return *state;
}

const char *command(struct fixture *f, const char *format, ...)
{
	char line[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	free(f->output);
	if (sim_command(f->sim, line, &f->output, &f->error) < 0)
		fail_msg("%s: %s", line, f->error.text);
	return f->output ? f->output : "";
}

void run_s(struct fixture *f, double duration_s)
{
	sim_advance(f->sim, sim_now_us(f->sim) + (uint64_t)llround(duration_s * 1e6));
}

struct gpio_port *open_line(struct fixture *f, unsigned number, enum gpio_use use)
{
	struct gpio_config line = { .present = true, .chip = "gpiochip0", .line = number };

	if (f->platform->open_gpio(f->platform, &line, use, &f->lines[f->n_lines], &f->error) < 0)
		fail_msg("%s", f->error.text);
	return f->lines[f->n_lines++];
}

struct sim_string_truth truth(struct fixture *f)
{
	return sim_string_truth(f->sim, 0);
}

struct sim_cell_truth cell(struct fixture *f, size_t number)
{
	return sim_cell_truth(f->sim, 0, number - 1);
}
