/* What `bmsctl chip` reaches. */
#include <stdio.h>

#include "afe/max17852/assumptions.h"
#include "afe/max17852/state.h"

#define ALERT_TEST_US 200000
#define PUMP_RECOVERY_US 20000
#define RESET_US 1000

static void add_volts(struct report *report, const char *name, double volts, const char *detail)
{
	char value[16];

	snprintf(value, sizeof(value), "%.4f", volts);
	report_add(report, name, value, "V %s", detail);
}

static int measure(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	const struct module_config *config = max17852_config(afe, module);
	const uint16_t *seen = afe->link.seen[module];
	uint32_t own = BIT(module);
	char name[24];
	int r = max17852_measure_cells(afe, &own);

	if (r >= 0 && !own)
		return error_set(error, -EIO, "the conversion did not complete");
	if (r >= 0) {
		max17852_read(&afe->link, own, REG_MINMAXCELL, 1);
		r = max17852_run(&afe->link);
	}
	if (r < 0)
		return max17852_link_error(&afe->link, module, r, error);

	for (EACH_BIT(channel, config->channels | config->bus_bars)) {
		snprintf(name, sizeof(name), "channel_%u", channel + 1);
		if (config->bus_bars & BIT(channel))
			add_volts(report, name, max17852_bipolar_v(afe, module, channel), "across a bus bar");
		else
			add_volts(report, name, max17852_cell_v(afe, module, channel), "across a cell");
	}
	if (afe->modules[module].settings[REG_MEASUREEN1] & ENABLE_BLOCK)
		add_volts(report, "block", max17852_share(afe, module, REG_BLOCK) * BLOCK_RANGE_V,
			  "at the block input");
	add_volts(report, "total", seen[REG_TOTAL] * TOTAL_LSB_V, "as the chip adds the channels up");
	snprintf(name, sizeof(name), "on channel %u", FIELD_GET(MINMAXCELL_MIN, seen[REG_MINMAXCELL]));
	add_volts(report, "lowest", afe->modules[module].lowest_v, name);
	snprintf(name, sizeof(name), "on channel %u", FIELD_GET(MINMAXCELL_MAX, seen[REG_MINMAXCELL]));
	add_volts(report, "highest", afe->modules[module].highest_v, name);
	return 0;
}

/* ALERTPACKET is longer than one of the bridge's queues, so only a tty can send it. */
static int show_alerts(struct afe *afe, size_t module, struct report *report)
{
	struct max17852_link *link = &afe->link;
	const uint16_t *words = link->last_reply.words;
	char value[16];

	max17852_read(link, BIT(module), REG_STATUS1, REG_ALRTBALSW + 1 - REG_STATUS1);
	if (link->transport == &max17852_tty)
		max17852_queue(link, (struct max17852_op){ OP_ALERT_PACKET });

	int r = max17852_run(link);

	if (r < 0)
		return r;
	max17852_report_registers(afe, module, REG_STATUS1, REG_ALRTBALSW, report);
	if (link->transport == &max17852_tty) {
		snprintf(value, sizeof(value), "0x%04X%04X", words[1], words[0]);
		report_add(report, "ALERTPACKET", value, "a bit per module of the chain; their alerts are 0x%04X",
			   words[2]);
	}
	return 0;
}

static int calibrate(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	if (!max17852_option(afe->context->chain, OPTION_CALIBRATION))
		return error_set(error, -EINVAL, "the option calibration is off, so the result would not be used");

	int r = max17852_calibrate(afe, BIT(module));

	if (r >= 0) {
		max17852_read(&afe->link, BIT(module), REG_STATUS1, REG_ALRTSUM + 1 - REG_STATUS1);
		r = max17852_run(&afe->link);
	}
	if (r < 0)
		return max17852_link_error(&afe->link, module, r, error);

	unsigned faults = afe->link.seen[module][REG_ALRTSUM] & ALRTSUM_CAL;

	report_add(report, "calibration", !faults && max17852_converted(afe, BIT(module)) ? "pass" : "fail",
		   "the ALRTCAL bits are 0x%02X", faults);
	return 0;
}

/* "HV Charge Pump": with the pump off, its monitor must notice. */
static int test_charge_pump(struct afe *afe, size_t module, struct report *report)
{
	struct max17852_link *link = &afe->link;
	uint32_t own = BIT(module);

	afe->configured &= ~own;
	max17852_write(link, own, REG_ALRTIRQEN, 0);
	max17852_write(link, own, REG_FMEA1, 0);
	max17852_write(link, own, REG_DEVCFG2, afe->modules[module].settings[REG_DEVCFG2] | DEVCFG2_HVCPDIS);
	max17852_pause(link, ASSUMED_PUMP_DECAY_US);
	max17852_convert(afe, own, 0, max17852_conversion_us(afe->context->chain, 0));
	max17852_read(link, own, REG_FMEA1, 1);
	max17852_restore(afe, own, REG_DEVCFG2);
	max17852_pause(link, PUMP_RECOVERY_US);
	max17852_write(link, own, REG_ALRTOVEN, 0);
	max17852_write(link, own, REG_ALRTUVEN, 0);

	int r = max17852_run(link);

	if (r >= 0)
		report_add(report, "charge_pump_monitor", link->seen[module][REG_FMEA1] & FMEA1_HVUV ? "pass" : "fail",
			   "with the pump off FMEA1 is 0x%04X", link->seen[module][REG_FMEA1]);
	return r;
}

/* "ALERTOUT Pin to Pin Short Diagnostic": on a chain the pin gives a level instead of its square wave. */
static int test_alert(struct afe *afe, size_t module, struct report *report)
{
	struct max17852_link *link = &afe->link;
	uint32_t own = BIT(module);

	afe->configured &= ~own;
	max17852_write(link, own, REG_DEVCFG1, max17852_devcfg1(afe, module) | DEVCFG1_ALERTEN);
	max17852_write(link, own, REG_DEVCFG2, afe->modules[module].settings[REG_DEVCFG2] | DEVCFG2_ALERTDCTSTEN);
	max17852_write(link, own, REG_ALRTIRQEN, STATUS1_FMEA);
	max17852_write(link, own, REG_FMEA2, FMEA2_USER);
	max17852_pause(link, ALERT_TEST_US);
	max17852_write(link, own, REG_FMEA2, 0);
	max17852_write(link, own, REG_DEVCFG1, max17852_devcfg1(afe, module));

	int r = max17852_run(link);

	if (r >= 0)
		report_add(report, "ALERTOUT", "pulsed", "it was low for %d ms", ALERT_TEST_US / 1000);
	return r;
}

/* SWPOR turns the alive counter off, so the answer proves nothing. The next scan finds the reset like any other. */
static int reset(struct afe *afe, size_t module, struct report *report)
{
	struct max17852_link *link = &afe->link;

	max17852_write(link, BIT(module), REG_SWACTION, SWACTION_SWPOR);
	max17852_pause(link, RESET_US);

	int r = max17852_run_once(link);

	if (r < 0 && !max17852_is_lost(r))
		return r;
	report_add(report, "reset", "sent", "the next scan sets the module up again");
	return 0;
}

static int run_plain(struct afe *afe, size_t module, size_t command, struct report *report)
{
	switch (command) {
	case COMMAND_ALERTS:
		return show_alerts(afe, module, report);
	case COMMAND_AUTO_STATUS:
		return max17852_auto_status(afe, module, report);
	case COMMAND_AUTO_STOP:
		return max17852_auto_stop(afe, module, report);
	case COMMAND_TEST_CHARGE_PUMP:
		return test_charge_pump(afe, module, report);
	case COMMAND_TEST_ALERT:
		return test_alert(afe, module, report);
	default:
		return reset(afe, module, report);
	}
}

int max17852_command(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
		     struct error *error)
{
	const struct afe_command *entry = &max17852_chip.commands[command];
	bool while_parked = command == COMMAND_ALERTS || command == COMMAND_AUTO_STATUS || command == COMMAND_AUTO_STOP;

	if (!entry->usage && arguments[0])
		return error_set(error, -EINVAL, "%s takes no arguments", entry->name);

	int r = max17852_reach(afe, module, !while_parked, error);

	if (r < 0)
		return r;

	switch (command) {
	case COMMAND_MEASURE:
		return measure(afe, module, report, error);
	case COMMAND_CALIBRATE:
		return calibrate(afe, module, report, error);
	case COMMAND_AUTO_BALANCE:
		return max17852_auto_balance(afe, module, arguments, report, error);
	case COMMAND_EMERGENCY_DISCHARGE:
		return max17852_emergency_discharge(afe, module, arguments, report, error);
	default:
		return max17852_link_error(&afe->link, module, run_plain(afe, module, command, report), error);
	}
}
