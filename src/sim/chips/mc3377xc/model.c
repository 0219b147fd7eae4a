/* The chain as the simulator sees it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/afe.h"
#include "chip.h"

#define RESET_FILTER_US 100 /* tRESETFLT */
#define FIRST_SLEEP_STEP_US (10 * US_PER_MS)

static const struct variant variants[] = {
	{
		.name = "mc33772c",
		.n_channels = 6,
		.first_swapped_channel = 3,
		.has_pre_regulator = true,
		.serial_word = 0x10,
		.high_v = 33.5,
		.low_v = 7.8,
		.off_v = { 4.9, 6.25 },
		.on_v = { 5.8, 6.8 },
	},
	{
		.name = "mc33771c",
		.n_channels = 14,
		.first_swapped_channel = 4,
		.serial_word = 0x18,
		.high_v = ASSUMED_71C_HIGH_V,
		.low_v = ASSUMED_71C_LOW_V,
		.off_v = { ASSUMED_71C_OFF_V, ASSUMED_71C_OFF_V },
		.on_v = { ASSUMED_71C_ON_V, ASSUMED_71C_ON_V },
	},
};

enum place { AT_CHIP, AT_CHANNEL, AT_PIN };

#define DEFECT_NAME(id, name, place) #name,
#define DEFECT_PLACE(id, name, place) place,
static const char *const defect_names[] = { DEFECTS(DEFECT_NAME) NULL };
static const enum place defect_places[] = { DEFECTS(DEFECT_PLACE) };

void m3377_violation(struct chip *chip, const char *rule)
{
	if (chip->now_us < chip->excused_until_us)
		return;
	if (chip->chain->n_violations++ == 0)
		chip->chain->first_violation = rule;
}

static const struct variant *find_variant(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(variants); i++)
		if (strcmp(variants[i].name, name) == 0)
			return &variants[i];
	return NULL;
}

/* 37 bits. The device's name tells the strings of a pack apart, and the number the modules of a string. */
static uint64_t make_serial(const struct chain_config *config, size_t module)
{
	uint32_t lot = 0x1c0de;

	for (const char *c = config->bus.device; *c; c++)
		lot = lot * 31 + (unsigned char)*c;
	return (uint64_t)(lot & GENMASK(20, 0)) << 16 | (config->first_module + module + 1);
}

static int create(const struct chain_config *config, struct sim_board *boards, uint64_t now_us, struct sim_chips **ret)
{
	const struct variant *variant = find_variant(config->chip->name);
	bool tpl = config->bus.type == BUS_TPL;
	size_t max_modules = tpl ? CHAIN_MAX_MODULES : config->bus.type == BUS_SPI;

	if (!variant || config->n_modules < 1 || config->n_modules > max_modules)
		return -EINVAL;

	struct sim_chips *chain = calloc(1, sizeof(*chain) + config->n_modules * sizeof(struct chip));
	if (!chain)
		return -ENOMEM;

	chain->tpl = tpl;
	chain->now_us = now_us;
	chain->n_chips = config->n_modules;
	for (size_t i = 0; i < chain->n_chips; i++) {
		struct chip *chip = &chain->chips[i];

		chip->chain = chain;
		chip->variant = variant;
		chip->board = &boards[i];
		chip->serial = make_serial(config, i);
		chip->now_us = now_us;
		for (unsigned address = 0; address < EEPROM_SIZE; address++)
			chip->eeprom[address] = (uint8_t)address;
		m3377_reset(chip, POR);
		start_timer(chip, TIMER_READY, 0);
	}
	*ret = chain;
	return 0;
}

static void destroy(struct sim_chips *chain)
{
	free(chain);
}

static bool may_wake_each_other(const struct sim_chips *chain)
{
	for (size_t i = 0; chain->tpl && i < chain->n_chips; i++)
		if (chain->chips[i].mode == MODE_SLEEP)
			return true;
	return false;
}

static void run_all(struct sim_chips *chain, uint64_t until_us)
{
	bool woken = false;

	chain->now_us = until_us;
	for (size_t i = 0; i < chain->n_chips; i++) {
		m3377_run(&chain->chips[i], until_us);
		woken |= chain->chips[i].woke_by_itself;
	}
	for (size_t i = 0; woken && i < chain->n_chips; i++) {
		struct chip *chip = &chain->chips[i];

		if (chip->woke_by_itself) {
			m3377_wake_neighbours(chip, -1, until_us);
			m3377_wake_neighbours(chip, 1, until_us);
		}
		chip->woke_by_itself = false;
	}
}

/*
 * Chips affect each other only when one wakes the rest, which they learn at the end of a step. A fault shows soon
 * after the boards last changed, so the steps start short and grow.
 */
void m3377_advance(struct sim_chips *chain, uint64_t now_us)
{
	uint64_t step_us = FIRST_SLEEP_STEP_US;

	for (; chain->now_us + step_us < now_us && may_wake_each_other(chain); step_us += step_us / 4)
		run_all(chain, chain->now_us + step_us);
	run_all(chain, MAX(now_us, chain->now_us));
}

static void set_pin(struct sim_chips *chain, enum sim_pin pin, bool high, uint64_t now_us)
{
	if (pin != SIM_PIN_RESET)
		return;

	m3377_advance(chain, now_us);
	for (size_t i = 0; i < chain->n_chips; i++) {
		struct chip *chip = &chain->chips[i];

		if (high == chip->reset_pin_high)
			continue;
		chip->reset_pin_high = high;
		if (high)
			start_timer(chip, TIMER_RESET_PIN, RESET_FILTER_US);
		else if (timer_runs(chip, TIMER_RESET_PIN))
			stop_timer(chip, TIMER_RESET_PIN);
		else if (chip->mode == MODE_RESET)
			start_timer(chip, TIMER_READY, READY_US);
	}
}

/* The FAULT pins are joined through isolators, in the same harness as the link. */
static bool alert_pin_high(struct sim_chips *chain)
{
	for (size_t i = 0; i < chain->n_chips && !chain->chips[i].board->cut_off; i++) {
		m3377_settle(&chain->chips[i]);
		if (m3377_fault_pin_high(&chain->chips[i], i + 1 == chain->n_chips))
			return true;
	}
	return false;
}

static void reset(struct sim_chips *chain, size_t module)
{
	m3377_reset(&chain->chips[module], POR);
}

static int set_defect(struct sim_chips *chain, size_t module, const char *name, unsigned where, bool present)
{
	size_t id = 0;

	while (defect_names[id] && strcmp(defect_names[id], name) != 0)
		id++;
	if (id == DEFECT_COUNT)
		return -ENOENT;
	if (module >= chain->n_chips)
		return -ERANGE;

	struct chip *chip = &chain->chips[module];

	if (defect_places[id] == AT_CHIP)
		where = 0;
	if (where >= (defect_places[id] == AT_PIN ? PIN_COUNT : chip->variant->n_channels))
		return -ERANGE;

	chip->defects[id] = present ? chip->defects[id] | BIT(where) : chip->defects[id] & ~BIT(where);
	m3377_settle(chip);
	return 0;
}

static uint16_t peek(struct sim_chips *chain, size_t module, unsigned address)
{
	return address < REGISTER_COUNT ? m3377_peek(&chain->chips[module], address) : 0;
}

static unsigned violations(struct sim_chips *chain, const char **first)
{
	if (first)
		*first = chain->first_violation;
	return chain->n_violations;
}

const struct sim_model mc3377xc_model = {
	.chips = (const char *const[]){ "mc33772c", "mc33771c", NULL },
	.create = create,
	.destroy = destroy,
	.advance = m3377_advance,
	.spi = m3377_spi,
	.tpl = m3377_tpl,
	.set_pin = set_pin,
	.alert_pin_high = alert_pin_high,
	.reset = reset,
	.set_defect = set_defect,
	.defects = defect_names,
	.peek = peek,
	.violations = violations,
};
