/*
 * Bleeding. Each module's timers are fed by frames addressed to it and never by a broadcast, which would also keep a
 * module bleeding that hears the host but cannot be heard.
 */
#include "afe/mc33775a/state.h"

/* Modules are fed a few a scan once it is due, and all at once when that has not been enough. */
#define FEED_DUE_US (2 * US_PER_S)
#define FEED_OVERDUE_US (6 * US_PER_S)
#define FEEDS_PER_SCAN 3
#define DUTY_STEPS 4.0

static unsigned global_config(const struct afe *afe)
{
	unsigned config = BALEN | BAL_CHANNEL_TIMERS | BAL_STOP_AT_UV0 | BAL_STOP_AT_UV1;

	if (known(afe->context->chain->options[OPT_BALANCE_HOLD_PIN]))
		config |= BAL_TEMPERATURE_HOLD | FIELD_PREP(BAL_TEMPERATURE_PIN, option_of(afe, OPT_BALANCE_HOLD_PIN));
	return config;
}

static void queue_channels(struct afe *afe, unsigned device, unsigned channels)
{
	struct mc33775a_link *link = &afe->link;

	if (channels) {
		mc33775a_link_write(link, device, BAL_GLOB_TO_TMR, ASSUMED_DEAD_MAN_TICKS);
		mc33775a_link_write(link, device, BAL_TMR_CH_ALL,
				    FIELD_PREP(BAL_TIME, ASSUMED_DEAD_MAN_TICKS) |
					    FIELD_PREP(BAL_DUTY, option_of(afe, OPT_BALANCE_DUTY_PCT)));
	}
	mc33775a_link_write(link, device, BAL_GLOB_CFG, channels ? global_config(afe) : 0);
	mc33775a_link_write(link, device, BAL_CH_CFG, channels);
}

void mc33775a_balance_queue(struct afe *afe, const struct chain_demand *demand)
{
	uint64_t now_us = now_us_of(afe);
	unsigned feeds = 0;

	for (size_t module = 0; module < afe->n_present; module++) {
		struct balance *balance = &afe->devices[module].balance;
		uint16_t channels = afe_cells_to_channels(module_of(afe, module), demand->balance[module]);
		uint64_t unfed_us = channels ? now_us - balance->fed_us : 0;
		bool write = channels != balance->written || balance->doubted || unfed_us >= FEED_OVERDUE_US ||
			     (unfed_us >= FEED_DUE_US && feeds++ < FEEDS_PER_SCAN);

		if (write) {
			queue_channels(afe, device_of(module), channels);
			balance->written = channels;
			balance->fed_us = now_us;
		}
		balance->reading = write || afe->devices[module].status.reading;
		if (balance->reading)
			mc33775a_link_read(&afe->link, device_of(module), BAL_STAT0, balance->status, BALANCE_SIZE);
	}
}

void mc33775a_balance_take(struct afe *afe)
{
	for (size_t module = 0; module < afe->n_present; module++) {
		struct balance *balance = &afe->devices[module].balance;

		/* Fewer channels than asked for is the chip's own doing, and is tried again with the next feed. */
		if (balance->reading)
			balance->doubted = failure_of(afe, module) || (balance->status[BALANCE_ON] & ~balance->written);
		balance->reading = false;
	}
}

void mc33775a_balance_report(const struct afe *afe, size_t module, uint64_t paused_us, struct module_scan *scan)
{
	const struct module_config *config = module_of(afe, module);
	const uint16_t *status = afe->devices[module].balance.status;
	unsigned faulty = status[BALANCE_FAULTS] & config->channels;
	double running = 1 - (double)paused_us / (double)afe->context->period_us;

	if (!(status[BALANCE_STATE] & BAL_HELD_BY_TEMPERATURE))
		scan->balancing = afe_channels_to_cells(config, status[BALANCE_ON]);
	scan->bleed_duty = MAX(running, 0) * (option_of(afe, OPT_BALANCE_DUTY_PCT) + 1) / DUTY_STEPS;
	if (option_of(afe, OPT_BALANCE_ALTERNATES))
		scan->bleed_duty /= 2;

	if (status[BALANCE_STATE] & BAL_EMERGENCY_DISCHARGE)
		afe_scan_alarm(scan, ALARM_INTERNAL, "the chip's emergency discharge is running");
	if (faulty)
		afe_scan_alarm(scan, ALARM_ADVISORY, "the balancing switch of cell %u has a fault",
			       cell_number(config, (unsigned)__builtin_ctz(faulty)));
}

void mc33775a_balance_stop(struct afe *afe)
{
	queue_channels(afe, DEVICE_ALL, 0);
	mc33775a_link_flush(&afe->link);
}
