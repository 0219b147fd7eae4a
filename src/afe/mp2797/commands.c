/* `bmsctl chip ...`. This is the only file that writes to the MTP. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "afe/mp2797/state.h"

#define LAST_ADDRESS 0x7F
#define STORE_FEED_US (100 * US_PER_MS)

static const char *mode_name(unsigned state)
{
	static const char *const names[] = { "safe", "standby", "active", "fault", "recovery" };

	return __builtin_popcount(state) == 1 ? names[__builtin_ctz(state)] : "unknown";
}

static const char *packp_name(unsigned comparison)
{
	static const char *const names[8] = { [1] = "below", [2] = "near", [4] = "above" };

	return names[comparison] ? names[comparison] : "unknown";
}

static const char *detector_name(unsigned status)
{
	if (status & DETECTOR_PLUGGED_IN)
		return "detected";
	if (status & DETECTOR_FAILED)
		return "failed";
	if (status & DETECTOR_ENGAGED)
		return "waiting";
	return status & DETECTOR_ENABLED ? "settling" : "off";
}

static const char *on_or_off(unsigned bits)
{
	return bits ? "on" : "off";
}

static int show_status(struct afe *afe, struct report *report)
{
	const uint16_t *regs = afe->link.regs;
	int r = MP2797_READ(&afe->link, REG_PWR_STATUS, REG_STB_STATUS, REG_LOAD_CHARGER_STATUS, REG_FET_STATUS);
	unsigned power = regs[REG_PWR_STATUS];

	if (r < 0)
		return r;

	report_add(report, "mode", mode_name(power & PWR_STATE), "PWR_STATE");
	report_add(report, "current",
		   power & PACK_CHARGING      ? "charging"
		   : power & PACK_DISCHARGING ? "discharging"
					      : "idle",
		   "by the chip's comparator");
	report_add(report, "charge MOSFET", on_or_off(regs[REG_FET_STATUS] & CHG_DRV), "CHG_DRV");
	report_add(report, "discharge MOSFET", on_or_off(regs[REG_FET_STATUS] & DSG_DRV), "DSG_DRV");
	report_add(report, "standby MOSFET", on_or_off(regs[REG_FET_STATUS] & SBYDSG_DRV), "SBYDSG_DRV");
	report_add(report, "PACKP", packp_name(FIELD_GET(PACKP_COMP_STS, regs[REG_STB_STATUS])), "compared with VTOP");
	report_add(report, "load", detector_name(regs[REG_LOAD_CHARGER_STATUS]), "plug-in detection");
	report_add(report, "charger", detector_name(regs[REG_LOAD_CHARGER_STATUS] >> 1), "plug-in detection");
	return 0;
}

static int show_backstop(const struct afe *afe, struct report *report)
{
	char value[32];

	for (size_t i = 0; i < afe->settings.n_stages; i++) {
		const struct mp2797_stage *stage = &afe->settings.stages[i];

		snprintf(value, sizeof(value), "%.4g %s", stage->threshold, stage->unit);
		if (known(stage->threshold))
			report_add(report, stage->name, value, "after %g ms", stage->delay_ms);
		else
			report_add(report, stage->name, "off",
				   "no limit or sensor, or beyond the chip's range or longest delay");
	}
	snprintf(value, sizeof(value), "%u ms", mp2797_watchdog_ms(afe->context->config, afe->context->chain));
	report_add(report, "watchdog", value, "from the last scan to the reset");
	return 0;
}

static int show_currents(struct afe *afe, struct report *report)
{
	const struct module_config *module = afe->context->chain->modules;

	for (unsigned i = 0; i < module->n_cells; i++) {
		int r = MP2797_READ(&afe->link, REG_RD_VCELL(i), REG_RD_ICELL(i));
		double shunt_v = mp2797_shunt_v(afe, REG_RD_ICELL(i));
		char name[32], value[32];

		if (r < 0)
			return r;

		snprintf(name, sizeof(name), "cell %zu", module->first_cell + i + 1);
		snprintf(value, sizeof(value), "%.4f V", mp2797_reading(afe, REG_RD_VCELL(i), CELL_SCALE_V));
		if (afe->context->shunt_module >= 0)
			report_add(report, name, value, "at %.3f A", afe_current_a(afe->context, shunt_v));
		else
			report_add(report, name, value, "at %.3f mV on the shunt", shunt_v * 1000);
	}
	return 0;
}

/* A detector starts on the edge of its enable bit. */
static int detect(struct afe *afe, const char *what, struct report *report, struct error *error)
{
	unsigned enable = strcmp(what, "load") == 0	 ? LD_PLUGIN_DET_EN
			  : strcmp(what, "charger") == 0 ? CH_PLUGIN_DET_EN
							 : 0;
	unsigned idle = mp2797_setting(&afe->settings, REG_LOAD_CHARGER_CFG),
		 enables = LD_PLUGIN_DET_EN | CH_PLUGIN_DET_EN;

	if (!enable && strcmp(what, "off") != 0)
		return error_set(error, -EINVAL, "write `detect load`, `detect charger` or `detect off`");
	if (enable && afe->fets.command)
		return error_set(error, -EBUSY, "plug-in detection works only with the MOSFETs off");

	afe->fets.detecting = true;
	int r = mp2797_put(&afe->link, REG_LOAD_CHARGER_CFG, enables, idle | CHG_LD_CLR);

	if (r >= 0 && enable)
		r = mp2797_put(&afe->link, REG_LOAD_CHARGER_CFG, enables, idle | enable);
	return mp2797_explain(afe, r < 0 ? r : show_status(afe, report), error);
}

static int read_memory(struct afe *afe)
{
	int r = MP2797_READ(&afe->link, REG_MEM_STATUS, REG_OTP_CRC_STATUS, REG_NVM_CRC_STATUS);

	return r < 0 ? r : mp2797_read_list(&afe->link, mp2797_lock_registers, N_LOCKS);
}

static int pages_used(const struct afe *afe)
{
	return __builtin_popcount(afe->link.regs[REG_MEM_STATUS] & NVM_STATUS);
}

static int show_memory(struct afe *afe, struct report *report)
{
	const uint16_t *regs = afe->link.regs;
	int r = read_memory(afe);
	char used[16];

	if (r < 0)
		return r;

	snprintf(used, sizeof(used), "%d", pages_used(afe));
	report_add(report, "MTP pages used", used, "of %d", NVM_PAGES);
	report_add(report, "OTP checksum", regs[REG_OTP_CRC_STATUS] & MEMORY_CRC_ERROR ? "fail" : "pass",
		   "at power-up");
	report_add(report, "MTP checksum", regs[REG_NVM_CRC_STATUS] & MEMORY_CRC_ERROR ? "fail" : "pass",
		   "at power-up");
	for (size_t i = 0; i < N_LOCKS; i++)
		afe_report_register(report, mp2797_lock_registers[i], "locks", regs[mp2797_lock_registers[i]], NULL);
	return 0;
}

static bool is_locked(const struct afe *afe)
{
	unsigned bits = 0;

	for (size_t i = 0; i < N_LOCKS; i++)
		bits |= afe->link.regs[mp2797_lock_registers[i]] & mp2797_lock_fields[i];
	return bits;
}

static int check_store(struct afe *afe, struct error *error)
{
	int r = mp2797_tasks_finish(afe);

	if (r >= 0)
		r = read_memory(afe);
	for (size_t i = 0; r >= 0 && i < afe->settings.n_settings; i++)
		r = mp2797_check_setting(afe, &afe->settings.list[i]);
	if (r < 0)
		return mp2797_explain(afe, r, error);

	if (afe->fets.command)
		return error_set(error, -EBUSY, "the MOSFETs are on; disconnect first");
	if (pages_used(afe) >= NVM_PAGES)
		return error_set(error, -ENOSPC, "all %d MTP pages are used", NVM_PAGES);
	if (is_locked(afe))
		return error_set(
			error, -EPERM,
			"lock bits are set, and would be stored for ever; remove lock_settings and reset the chip");
	return 0;
}

/* "Non-Volatile Memory (NVM) Configuration". The access code is taken back whatever happens. */
static int store(struct afe *afe)
{
	struct mp2797_link *link = &afe->link;
	uint64_t deadline_us = mp2797_now_us(afe) + ASSUMED_MTP_STORE_US;
	int r = mp2797_put(link, REG_STORE_CMD_ACCESS_CODE, WHOLE_WORD, STORE_ACCESS_CODE);

	if (r >= 0) {
		/* Sent once, and judged by the page count: if only the acknowledge were lost, a repeat would cost a
		 * page. */
		mp2797_write_once(link, REG_OTP_STORE_CMD, STORE_NVM_CMD);
		do {
			mp2797_write(link, REG_WDT_RST, WDT_RST);
			r = mp2797_poll(link, REG_OTP_STORE_CMD, STORE_IN_PROGRESS, STORE_IN_PROGRESS,
					mp2797_now_us(afe) + STORE_FEED_US);
		} while (r == -ETIMEDOUT && mp2797_now_us(afe) < deadline_us);
	}

	int withdrawn = mp2797_put(link, REG_STORE_CMD_ACCESS_CODE, WHOLE_WORD, 0);

	return r < 0 ? r : withdrawn;
}

static int store_mtp(struct afe *afe, const char *arguments, struct report *report, struct error *error)
{
	struct mp2797_link *link = &afe->link;
	uint8_t before = link->framing.address;
	char *end = NULL;
	unsigned long address = arguments[0] ? strtoul(arguments, &end, 0) : before;

	if ((end && *end) || address < 1 || address > LAST_ADDRESS)
		return error_set(error, -EINVAL, "the address must be from 0x01 to 0x%02X", LAST_ADDRESS);

	int r = check_store(afe, error);

	if (r < 0)
		return r;

	int pages = pages_used(afe);

	r = mp2797_link_move(link, (uint8_t)address, link->framing.crc);
	if (r >= 0)
		r = store(afe);
	if (r >= 0)
		r = read_memory(afe);
	if (r < 0 || pages_used(afe) == pages) {
		mp2797_link_move(link, before, link->framing.crc);
		if (r >= 0)
			return error_set(error, -EIO, "nothing was stored; NSHDN must be at 7.5 V");
		return error_prefix(error, mp2797_explain(afe, r, error), "`memory` shows whether a page was used");
	}
	report_add(report, "stored", "yes", "lower NSHDN to 3.3 V; bus.address must be 0x%02lX from now on", address);
	return mp2797_explain(afe, show_memory(afe, report), error);
}

int mp2797_command(struct afe *afe, UNUSED size_t module, size_t command, const char *arguments, struct report *report,
		   struct error *error)
{
	if (arguments[0] && !mp2797_chip.commands[command].usage)
		return error_set(error, -EINVAL, "`%s` takes no arguments", mp2797_chip.commands[command].name);

	switch (command) {
	case COMMAND_STATUS:
		return mp2797_explain(afe, show_status(afe, report), error);
	case COMMAND_BACKSTOP:
		return show_backstop(afe, report);
	case COMMAND_CURRENTS:
		return mp2797_explain(afe, show_currents(afe, report), error);
	case COMMAND_DETECT:
		return detect(afe, arguments, report, error);
	case COMMAND_MEMORY:
		return mp2797_explain(afe, show_memory(afe, report), error);
	default:
		return store_mtp(afe, arguments, report, error);
	}
}
