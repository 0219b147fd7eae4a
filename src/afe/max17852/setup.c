/* Gives the modules their settings. It uses no reset, so that outputs and the other modules carry on undisturbed. */
#include "afe/max17852/state.h"

#define CALIBRATION_US 3900 /* 3.75 ms, and the clock's tolerance */

/* These act on the board at once, so no module may get another's value even for a moment. */
static bool acts_at_once(unsigned address)
{
	return address == REG_AUXGPIOCFG || address == REG_GPIOCFG || address == REG_PACKCFG;
}

void max17852_restore(struct afe *afe, uint32_t modules, unsigned address)
{
	if (!modules)
		return;

	uint16_t usual = afe->modules[max17852_top(modules) - 1].settings[address];
	uint32_t others = 0;

	for (EACH_BIT(module, modules))
		others |= afe->modules[module].settings[address] != usual ? BIT(module) : 0;
	max17852_write(&afe->link,
		       acts_at_once(address) || modules != max17852_present(afe) ? modules & ~others : modules, address,
		       usual);
	for (EACH_BIT(module, others))
		max17852_write(&afe->link, BIT(module), address, afe->modules[module].settings[address]);
}

bool max17852_setting_holds(const struct afe *afe, size_t module, unsigned address)
{
	return !((afe->link.seen[module][address] ^ afe->modules[module].settings[address]) &
		 max17852_setting_bits(address));
}

/* The chips ignore commands meanwhile, so the link waits before it sends the next. */
int max17852_calibrate(struct afe *afe, uint32_t modules)
{
	if (!max17852_option(afe->context->chain, OPTION_CALIBRATION))
		return 0;

	max17852_write(&afe->link, modules, REG_SCANCTRL,
		       FIELD_PREP(SCANCTRL_SCANCFG, SCANCFG_CALIBRATION) | SCANCTRL_SCAN);

	int r = max17852_run_once(&afe->link);

	afe->link.busy_until_us = clock_now_us(afe->context->clock) + CALIBRATION_US;
	return r;
}

/* Leaves in *modules those that have done it. A reset has wiped the last result, and readings are then millivolts off.
 */
static int calibrate_anew(struct afe *afe, uint32_t *modules)
{
	if (!max17852_option(afe->context->chain, OPTION_CALIBRATION))
		return 0;

	int r = max17852_calibrate(afe, *modules);

	if (r < 0)
		return r;

	max17852_read(&afe->link, *modules, REG_STATUS1, 1);
	r = max17852_run(&afe->link);
	*modules = max17852_converted(afe, *modules);
	return r;
}

static void queue_devcfg1(struct afe *afe, uint32_t modules)
{
	for (EACH_BIT(module, modules))
		max17852_write(&afe->link, BIT(module), REG_DEVCFG1, max17852_devcfg1(afe, module));
}

int max17852_reconnect(struct afe *afe, bool quickly, struct error *error)
{
	struct max17852_link *link = &afe->link;
	const struct chain_config *chain = afe->context->chain;
	size_t before = link->n_devices;
	int r = max17852_connect(afe, quickly);

	/* One more device has appeared, so give those behind it the time to wake as well. */
	if (r >= 0 && quickly && link->n_devices > before && !afe->ring_intact)
		r = max17852_connect(afe, false);
	if (r < 0)
		return max17852_link_error(link, 0, r, error);

	size_t n_found = link->n_devices;

	afe->next_repair_us = afe->ring_intact ? 0 : clock_now_us(afe->context->clock) + REPAIR_PERIOD_US;

	if (n_found > chain->n_modules) {
		link->n_devices = 0;
		return error_set(error, -EINVAL, "%s leads to %zu modules, but %zu are configured; list them all",
				 chain->bus.device, n_found, chain->n_modules);
	}
	for (size_t module = 0; module < n_found; module++) {
		unsigned model = FIELD_GET(VERSION_MOD, link->seen[module][REG_VERSION]);

		if (model != MODEL_MAX17852) {
			link->n_devices = 0;
			return error_set(error, -EINVAL, "module %u is no MAX17852: its model number is 0x%03X",
					 afe_module_number(afe->context, module), model);
		}
		if (link->seen[module][REG_STATUS1] & STATUS1_RST)
			afe->was_reset |= BIT(module) & (afe->configured | afe->parked);
	}
	afe->configured &= max17852_present(afe) & ~afe->was_reset;
	afe->parked &= max17852_present(afe) & ~afe->was_reset;

	/* The search has turned the alert outputs off. */
	if (chain->alert.present)
		queue_devcfg1(afe, afe->configured);
	return max17852_link_error(link, 0, max17852_run(link), error);
}

static void queue_settings(struct afe *afe, uint32_t modules)
{
	static const uint8_t flags[] = { REG_STATUS1, REG_STATUS2, REG_STATUS3, REG_FMEA1, REG_FMEA2 };
	struct max17852_link *link = &afe->link;

	/* Whatever a dead host left running ends here, and with it the locks on the other registers. */
	max17852_write(link, modules, REG_BALCTRL, 0);
	max17852_write(link, modules, REG_SCANCTRL, 0);
	max17852_write(link, modules, REG_BALSWCTRL, 0);
	/* The levels come ahead of the directions. */
	max17852_restore(afe, modules, REG_GPIOCFG);
	for (unsigned address = 0; address < N_REGISTERS; address++)
		if (max17852_setting_bits(address))
			max17852_restore(afe, modules, address);
	for (size_t i = 0; i < ARRAY_SIZE(flags); i++)
		max17852_write(link, modules, flags[i], 0);
	/* Only now, or the reset flag would pull the alert line. */
	if (afe->context->chain->alert.present || link->transport == &max17852_spi)
		queue_devcfg1(afe, modules);
	max17852_pause(link, max17852_option(afe->context->chain, OPTION_CELL_SETTLING_US));
	max17852_read(link, modules, REG_DEVCFG2, REG_BALHIGHTHR + 1 - REG_DEVCFG2);
	max17852_read(link, modules, REG_POLARITYCTRL, REG_BALEXP1 + 1 - REG_POLARITYCTRL);
}

static int verify(struct afe *afe, uint32_t modules, struct error *error)
{
	for (EACH_BIT(module, modules))
		for (unsigned address = 0; address < N_REGISTERS; address++)
			if (!max17852_setting_holds(afe, module, address))
				return error_set(
					error, -ESTALE, "module %u holds 0x%04X in register 0x%02X, not 0x%04X",
					afe_module_number(afe->context, module), afe->link.seen[module][address],
					address, afe->modules[module].settings[address]);
	return 0;
}

int max17852_configure(struct afe *afe, struct error *error)
{
	uint32_t modules = max17852_active(afe) & ~afe->configured;

	if (!modules)
		return 0;

	size_t first = (size_t)__builtin_ctz(modules);

	for (EACH_BIT(module, modules)) {
		max17852_build_settings(afe, module);
		afe->modules[module].switches = 0;
	}
	afe->timer_started_us = 0;
	queue_settings(afe, modules);

	int r = max17852_link_error(&afe->link, first, max17852_run(&afe->link), error);

	if (r >= 0)
		r = verify(afe, modules, error);
	if (r < 0) {
		/* A module that has just reset has the first one's address, and so has lost its flag to these writes.
		 */
		if (first == 0)
			afe->configured = 0;
		return r;
	}

	r = max17852_check_new_modules(afe, modules);
	if (r >= 0)
		r = calibrate_anew(afe, &modules);
	if (r < 0)
		return max17852_link_error(&afe->link, first, r, error);

	afe->configured |= modules;
	afe->unchecked |= modules;
	afe->unseeded |= modules;
	return 0;
}
