/* From a chip in any state to one that holds the settings. */
#include <errno.h>
#include <string.h>

#include "afe/mp2797/state.h"

/* "Shutdown Mode" */
#define WAKE_US (5 * US_PER_MS)

int mp2797_explain(const struct afe *afe, int result, struct error *error)
{
	const struct bus_config *bus = &afe->context->chain->bus;
	unsigned number = afe_module_number(afe->context, 0);

	switch (-result) {
	case 0:
		return 0;
	case ESTALE:
		return error_set(error, result, "module %u has lost its settings, as after a reset", number);
	case ETIME:
		return error_set(error, result, "module %u did not finish converting", number);
	case EBUSY:
		return error_set(error, result, "module %u does not stop balancing", number);
	case EROFS:
		return error_set(error, result, "module %u on %s does not take what is written to it", number,
				 bus->device);
	case EBADMSG:
		return error_set(error, result, "module %u on %s gives no answer with a valid CRC", number,
				 bus->device);
	default:
		return error_set(error, result, "module %u does not answer at address 0x%02X on %s: %s", number,
				 afe->link.framing.address, bus->device, strerror(-result));
	}
}

static bool holds(const struct afe *afe, const struct mp2797_setting *setting)
{
	return !((afe->link.regs[setting->reg] ^ setting->value) & setting->mask);
}

int mp2797_check_setting(struct afe *afe, const struct mp2797_setting *setting)
{
	int r = mp2797_read(&afe->link, setting->reg);

	/* Without CRC one wrong answer may be the link's. */
	if (r >= 0 && !holds(afe, setting))
		r = mp2797_read(&afe->link, setting->reg);
	return r >= 0 && !holds(afe, setting) ? -ESTALE : r;
}

/* There is no reset flag, but a reset turns the watchdog off. A silent SPI line fails this check too. */
int mp2797_check_no_reset(struct afe *afe)
{
	uint16_t value = (uint16_t)mp2797_setting(&afe->settings, REG_WDT_CFG);

	return mp2797_check_setting(afe, &(struct mp2797_setting){ REG_WDT_CFG, WDT_CFG_FIELDS, value });
}

/* Each register is read before it is written, so that what is right already is not disturbed. */
int mp2797_configure(struct afe *afe, uint32_t suspended, struct error *error)
{
	afe->configured = false;
	afe->faults.suspended |= suspended;
	mp2797_settings_build(&afe->settings, afe->context, suspended);

	for (size_t i = 0; i < afe->settings.n_settings; i++) {
		const struct mp2797_setting *setting = &afe->settings.list[i];
		int r = mp2797_read(&afe->link, setting->reg);

		if (r >= 0 && !holds(afe, setting))
			r = mp2797_put(&afe->link, setting->reg, setting->mask, setting->value);
		if (r == -EROFS)
			return error_set(error, r,
					 "module %u keeps 0x%04X in register 0x%02X instead of 0x%04X: it is locked or "
					 "defective",
					 afe_module_number(afe->context, 0),
					 afe->link.regs[setting->reg] & setting->mask, setting->reg, setting->value);
		if (r < 0)
			return mp2797_explain(afe, r, error);
	}
	afe->faults.suspended = suspended;
	afe->configured = true;
	return 0;
}

int mp2797_suspend(struct afe *afe, uint32_t suspended)
{
	struct mp2797_settings before = afe->settings;

	afe->configured = false;
	afe->faults.suspended |= suspended;
	mp2797_settings_build(&afe->settings, afe->context, suspended);

	for (size_t i = 0; i < afe->settings.n_settings; i++) {
		const struct mp2797_setting *setting = &afe->settings.list[i];
		int r = setting->value == mp2797_setting(&before, setting->reg)
				? 0
				: mp2797_put(&afe->link, setting->reg, setting->mask, setting->value);

		if (r < 0)
			return r;
	}
	afe->faults.suspended = suspended;
	afe->configured = true;
	return 0;
}

int mp2797_wake(struct afe *afe, struct error *error)
{
	struct gpio_port *shutdown = afe->context->shutdown;
	int r = shutdown ? shutdown->set(shutdown, true) : 0;

	if (r < 0)
		return error_set(error, r, "the shutdown line cannot be set: %s", strerror(-r));

	clock_sleep_us(afe->context->clock, WAKE_US);
	return 0;
}

/* The data sheet only implies that a burst steps through the registers, so it is tried on known values first. */
static bool bursts_work(struct afe *afe)
{
	static const uint8_t regs[] = { REG_CELL_UV, REG_CELL_OV, REG_PACK_UV, REG_PACK_OV, REG_CELL_DEAD_THR };
	struct mp2797_link *link = &afe->link;
	uint16_t singly[ARRAY_SIZE(regs)];

	if (link->spi || !link->framing.crc || !mp2797_option(afe->context->chain, OPT_BURST_READS) ||
	    mp2797_read_list(link, regs, ARRAY_SIZE(regs)) < 0)
		return false;

	memcpy(singly, &link->regs[regs[0]], sizeof(singly));
	return mp2797_read_burst(link, regs[0], ARRAY_SIZE(regs)) >= 0 &&
	       memcmp(singly, &link->regs[regs[0]], sizeof(singly)) == 0;
}

/* Only a reset opens a lock. Without a line for that, the watchdog does it once it is no longer fed. */
static void bring_about_reset(struct afe *afe)
{
	const struct afe_context *context = afe->context;
	struct gpio_port *line = context->reset ? context->reset : context->shutdown;
	bool active = line == context->reset;

	afe->awaits_watchdog = true;
	if (!line || line->set(line, active) < 0)
		return;

	clock_sleep_us(context->clock, ASSUMED_RESET_PULSE_US);
	line->set(line, !active);
	/* A stop may come next, which does not wait for the chip to wake. */
	clock_sleep_us(context->clock, WAKE_US);
}

/* Over-current faults that were seen stay reported, even if a reset has made the chip forget them. */
static void forget_chip(struct afe *afe)
{
	if (afe->fets.command)
		mp2797_faults_note_dropout(afe);
	afe->fets.command = 0;
	afe->configured = false;
	afe->next_setting = 0;
	afe->faults.live = afe->faults.past = afe->faults.suspended = 0;
	afe->faults.quiet_scans = 0;
	afe->faults.looked = false;
	afe->fets.barred = ACTIVE_CTRL;
	afe->fets.confirmed = false;
	afe->fets.standby_fet = afe->fets.detecting = true; /* for all that is known */
	afe->open_wire.due_us = 0;
}

static int take_over(struct afe *afe)
{
	int r = mp2797_link_move(&afe->link, afe->link.framing.address, afe->context->chain->bus.crc);

	if (r >= 0)
		r = mp2797_fets_command(afe, 0);
	/* Only now, or each start that fails on a bad link would keep the MOSFETs on for longer. */
	if (r >= 0 && !afe->awaits_watchdog)
		r = mp2797_write(&afe->link, REG_WDT_RST, WDT_RST);
	return r < 0 ? r : mp2797_tasks_take_over(afe);
}

int mp2797_start(struct afe *afe, struct error *error)
{
	int r = mp2797_wake(afe, error);

	if (r < 0)
		return r;

	forget_chip(afe);
	r = take_over(afe);
	if (r < 0)
		return mp2797_explain(afe, r, error);

	r = mp2797_configure(afe, 0, error);
	if (r == -EROFS) {
		bring_about_reset(afe);
		return -ESTALE;
	}
	if (r < 0)
		return r;

	afe->awaits_watchdog = false;
	afe->bursts = bursts_work(afe);
	r = mp2797_write(&afe->link, REG_WDT_RST, WDT_RST);
	if (r >= 0)
		r = mp2797_await_counter(afe);

	/* An open wire reads as normal, so no reading counts until the wires have been checked from here on. */
	afe->open_wire.check = (struct afe_check){ 0 };
	if (r >= 0)
		r = mp2797_check_wires_if_due(afe);
	afe->last_scan_us = mp2797_now_us(afe);
	return mp2797_explain(afe, r, error);
}
