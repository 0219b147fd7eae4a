/* The chain as the simulator sees it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "chip.h"

#define FLIPPED_BIT BIT(12)

enum place { AT_CHIP = 1, AT_PIN = PIN_COUNT, AT_CHANNEL = CHANNEL_COUNT };

#define NAME_OF(id, name, place) #name,
#define PLACES_OF(id, name, place) place,
static const char *const defect_names[] = { DEFECTS(NAME_OF) NULL };
static const enum place defect_places[] = { DEFECTS(PLACES_OF) };

void m775_violation(struct sim_chips *chain, const char *rule)
{
	if (chain->n_violations++ == 0)
		chain->first_violation = rule;
}

/* 48 bits: a hash of the device's name, which differs between strings, and the module's number. */
static uint64_t unique_id(const struct chain_config *config, size_t module)
{
	uint32_t hash = 0x33775a;

	for (size_t i = 0; config->bus.device[i]; i++)
		hash = hash * 131 + (uint8_t)config->bus.device[i];
	return ((uint64_t)hash << 16) + config->first_module + module + 1;
}

static int create(const struct chain_config *config, struct sim_board *boards, uint64_t now_us, struct sim_chips **ret)
{
	size_t most = config->bus.type == BUS_TPL ? MAX_CHIPS : config->bus.type == BUS_SPI;
	struct sim_chips *chain;

	if (config->n_modules == 0 || config->n_modules > most)
		return -EINVAL;
	chain = calloc(1, sizeof(*chain) + config->n_modules * sizeof(chain->chips[0]));
	if (!chain)
		return -ENOMEM;

	chain->now_us = now_us;
	chain->wave_us = NEVER_US;
	chain->vaux_v = sim_chain_option(config, "vaux_v", ASSUMED_VAUX_V);
	chain->n_chips = config->n_modules;
	for (size_t i = 0; i < chain->n_chips; i++) {
		struct chip *chip = &chain->chips[i];

		*chip = (struct chip){
			.chain = chain, .board = &boards[i], .unique_id = unique_id(config, i), .now_us = now_us
		};
		for (size_t cell = 0; cell < MEMORY_SIZE; cell++)
			chip->memory[cell] = (uint8_t)cell;
		m775_reset(chip, POR_RESET);
	}
	*ret = chain;
	return 0;
}

static void destroy(struct sim_chips *chain)
{
	free(chain);
}

/* A WAKE-UP passes the chips that are awake, wakes the next one, and is sent again once that one listens. */
void m775_run_wave(struct sim_chips *chain, uint64_t until_us)
{
	while (chain->wave_us <= until_us) {
		struct chip *chip = &chain->chips[chain->wave_chip];

		m775_run(chip, chain->wave_us);
		if (chip->board->cut_off || chip->shut_down) {
			chain->wave_us = NEVER_US;
			return;
		}
		if (chip->mode != MODE_ACTIVE) {
			m775_wake(chip, WAKEUP_BY_LINK);
			chain->wave_us += ASSUMED_WAKE_HOP_US;
		}
		if (++chain->wave_chip == chain->n_chips)
			chain->wave_us = NEVER_US;
	}
}

/* The others hear of a chip's own wake-up at the end of the step in which it happened. */
static void wake_others(struct sim_chips *chain, size_t origin)
{
	chain->chips[origin].wakes_others = false;
	for (size_t i = origin; i > 0 && !chain->chips[i].board->cut_off; i--)
		m775_wake(&chain->chips[i - 1], WAKEUP_BY_LINK);
	for (size_t i = origin + 1; i < chain->n_chips && !chain->chips[i].board->cut_off; i++)
		m775_wake(&chain->chips[i], WAKEUP_BY_LINK);
}

static void advance(struct sim_chips *chain, uint64_t now_us)
{
	chain->now_us = MAX(chain->now_us, now_us);
	m775_run_wave(chain, chain->now_us);
	for (size_t i = 0; i < chain->n_chips; i++)
		m775_run(&chain->chips[i], chain->now_us);
	m775_pass_alarms(chain);
	for (size_t i = 0; i < chain->n_chips; i++)
		if (chain->chips[i].wakes_others)
			wake_others(chain, i);
}

/* The chip has neither a shutdown nor a reset pin for the host. */
static void set_pin(struct sim_chips *chain, enum sim_pin pin UNUSED, bool high UNUSED, uint64_t now_us)
{
	advance(chain, now_us);
}

static bool alert_pin_high(struct sim_chips *chain)
{
	advance(chain, chain->now_us);
	return m775_alarm_line_high(chain);
}

/* A frame runs only the chips that it concerns, so the others may lag behind the chain. */
static struct chip *present_chip(struct sim_chips *chain, size_t module)
{
	m775_run(&chain->chips[module], chain->now_us);
	return &chain->chips[module];
}

static void reset(struct sim_chips *chain, size_t module)
{
	struct chip *chip = present_chip(chain, module);

	m775_reset(chip, POR_RESET);
	if (HAS(chip, QUIRK_AWAKE_AFTER_RESET))
		m775_wake(chip, 0);
}

static void mark_defect(struct chip *chip, enum defect defect, unsigned bit, bool present)
{
	if (present)
		chip->defects[defect] |= bit;
	else
		chip->defects[defect] &= ~bit;

	/* An upset, not a lasting defect: writing the register mends it. */
	if (defect == DEFECT_REGISTER_FLIP && present) {
		REG(chip, PRMM + VC_OV_LIMIT) ^= FLIPPED_BIT;
		m775_update_checksums(chip);
	}
	m775_settle(chip);
}

static int set_defect(struct sim_chips *chain, size_t module, const char *name, unsigned where, bool present)
{
	for (enum defect defect = 0; defect < DEFECT_COUNT; defect++) {
		unsigned place = defect_places[defect] == AT_CHIP ? 0 : where;

		if (strcmp(name, defect_names[defect]) != 0)
			continue;
		if (module >= chain->n_chips || place >= defect_places[defect])
			return -ERANGE;
		mark_defect(present_chip(chain, module), defect, BIT(place), present);
		return 0;
	}
	return -ENOENT;
}

static uint16_t peek(struct sim_chips *chain, size_t module, unsigned address)
{
	return m775_peek(present_chip(chain, module), address);
}

static unsigned violations(struct sim_chips *chain, const char **first)
{
	if (first)
		*first = chain->first_violation;
	return chain->n_violations;
}

const struct sim_model mc33775a_model = {
	.chips = (const char *const[]){ "mc33775a", NULL },
	.defects = defect_names,
	.create = create,
	.destroy = destroy,
	.advance = advance,
	.reset = reset,
	.spi = m775_spi,
	.tpl = m775_tpl,
	.alert_pin_high = alert_pin_high,
	.set_pin = set_pin,
	.set_defect = set_defect,
	.violations = violations,
	.peek = peek,
};
