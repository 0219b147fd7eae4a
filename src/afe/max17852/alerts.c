/* Turns the chip's flags into alarms. */
#include <string.h>

#include "afe/max17852/state.h"

#define CHANNEL_ALERTS (STATUS1_CELLOV | STATUS1_CELLUV | STATUS1_AUXOV | STATUS1_AUXUV)
#define N_SUMMARIES (REG_ALRTSUM + 1 - REG_STATUS2)
#define N_FLAG_REGISTERS (REG_ALRTCOMPAUXUV + 1 - REG_STATUS2)
/* Beyond the errors of the comparator and of the ADC together. */
#define DISAGREEMENT_V 0.05
/* The two do not look at the same moment, so a spike or ripple can part them for a few scans. */
#define DISAGREEMENT_SCANS 5

static const struct monitor {
	uint8_t address;
	uint16_t bits;
	enum module_alarm alarm;
	const char *text;
} monitors[] = {
	{ REG_FMEA1, FMEA1_OSC, ALARM_INTERNAL, "ALRTOSC1/2: the 32 kHz oscillator is off its frequency" },
	{ REG_STATUS2, STATUS2_OSC3, ALARM_INTERNAL, "ALRTOSC3: the 16 MHz oscillator is off its frequency" },
	{ REG_STATUS2, STATUS2_INTBUS, ALARM_INTERNAL, "ALRTINTBUS: a transfer on the internal bus failed" },
	{ REG_FMEA1, FMEA1_VDDL, ALARM_INTERNAL, "ALRTVDDL: a digital supply pin is open" },
	{ REG_FMEA1, FMEA1_GNDL, ALARM_INTERNAL, "ALRTGNDL: a digital ground pin is open" },
	{ REG_FMEA1, FMEA1_HVUV, ALARM_INTERNAL, "ALRTHVUV: the charge pump is too low" },
	{ REG_FMEA1, FMEA1_HVHDRM, ALARM_INTERNAL, "ALRTHVHDRM: the charge pump has too little headroom" },
	{ REG_FMEA2, FMEA2_DCINMUX, ALARM_INTERNAL, "ALRTDCINMUX: the supply switch of the flexible pack failed" },
	{ REG_FMEA2, FMEA2_ADCZS, ALARM_SELF_TEST, "ALRTADCZS: the ADC does not reach zero" },
	{ REG_FMEA2, FMEA2_ADCFS, ALARM_SELF_TEST, "ALRTADCFS: the ADC does not reach full scale" },
	{ REG_FMEA2, FMEA2_COMPACC, ALARM_SELF_TEST, "ALRTCOMPACC: the comparator is inexact" },
	{ REG_ALRTSUM, ALRTSUM_CAL, ALARM_SELF_TEST, "ALRTCAL: a calibration result is out of bounds" },
	{ REG_FMEA1, FMEA1_HVOV, ALARM_ADVISORY, "ALRTHVOV: the charge pump is too high" },
	{ REG_FMEA2, FMEA2_AUXPRTCT, ALARM_ADVISORY, "ALRTAUXPRTCT: an auxiliary pin is above the supply" },
	{ REG_STATUS3, STATUS3_CBTIMEOUT, ALARM_ADVISORY, "ALRTCBTIMEOUT: the balancing timer failed" },
	{ REG_STATUS1, STATUS1_MSMTCH, ALARM_ADVISORY, "ALRTMSMTCH: the cells are too far apart" },
	{ REG_STATUS1, STATUS1_BLKOV, ALARM_ADVISORY, "ALRTBLKOV: the block voltage is too high" },
	{ REG_STATUS1, STATUS1_BLKUV, ALARM_ADVISORY, "ALRTBLKUV: the block voltage is too low" },
};

static void queue_clearing(struct afe *afe, size_t module)
{
	const uint16_t *seen = afe->link.seen[module];

	/* A written 1 changes nothing, so a flag that has come up since the read is kept. */
	if (seen[REG_STATUS2] || (seen[REG_STATUS1] & STATUS1_PEC))
		max17852_write(&afe->link, BIT(module), REG_STATUS2, 0);
	if (seen[REG_STATUS3])
		max17852_write(&afe->link, BIT(module), REG_STATUS3, 0);
	if (seen[REG_FMEA1] & ~FMEA1_SINGLE_ENDED)
		max17852_write(&afe->link, BIT(module), REG_FMEA1, (uint16_t)~seen[REG_FMEA1]);
	if (seen[REG_FMEA2])
		max17852_write(&afe->link, BIT(module), REG_FMEA2, (uint16_t) ~(seen[REG_FMEA2] | FMEA2_USER));
	if (seen[REG_FMEA2] & FMEA2_AUXPRTCT)
		max17852_restore(afe, BIT(module), REG_AUXGPIOCFG);
}

int max17852_fetch_alerts(struct afe *afe, uint32_t modules)
{
	struct max17852_link *link = &afe->link;
	uint32_t flagged = 0, by_channel = 0;

	for (EACH_BIT(module, modules)) {
		memset(link->seen[module] + REG_STATUS2, 0, N_FLAG_REGISTERS * sizeof(uint16_t));
		flagged |= link->seen[module][REG_STATUS1] & ~STATUS1_SCAN ? BIT(module) : 0;
		by_channel |= link->seen[module][REG_STATUS1] & CHANNEL_ALERTS ? BIT(module) : 0;
	}
	max17852_read(link, flagged & ~by_channel, REG_STATUS2, N_SUMMARIES);
	max17852_read(link, by_channel, REG_STATUS2, N_FLAG_REGISTERS);

	int r = max17852_run(link);

	if (r < 0)
		return r;
	for (EACH_BIT(module, flagged))
		if (link->seen[module][REG_FMEA2] & FMEA2_AUXPRTCT)
			max17852_read(link, BIT(module), REG_ALRTAUXPRTCT, 1);
	r = max17852_run(link);
	if (r < 0)
		return r;
	for (EACH_BIT(module, flagged))
		queue_clearing(afe, module);
	return max17852_run(link);
}

bool max17852_conversion_in_doubt(const struct afe *afe, size_t module)
{
	const uint16_t *seen = afe->link.seen[module];

	return (seen[REG_STATUS2] & (STATUS2_RJCT | STATUS2_DUALUART | STATUS2_SPI | STATUS2_SCLKERR)) ||
	       (seen[REG_FMEA2] & FMEA2_SCANTIMEOUT);
}

/* A port that faces a plain UART is single-ended by design. Any other has lost its RXP wire. */
static bool has_lost_a_wire(const struct afe *afe, size_t module)
{
	const struct chain_config *chain = afe->context->chain;
	unsigned flags = afe->link.seen[module][REG_FMEA1] & (FMEA1_COMMSEL1 | FMEA1_COMMSEU1);

	if (module == 0 && (chain->bus.type == BUS_UART || max17852_option(chain, OPTION_BRIDGE_SINGLE_ENDED)))
		flags &= ~FMEA1_COMMSEL1;
	if (module + 1 == chain->n_modules && chain->bus.down_device[0])
		flags &= ~FMEA1_COMMSEU1;
	return flags;
}

void max17852_report_monitors(const struct afe *afe, size_t module, struct module_scan *result)
{
	const uint16_t *seen = afe->link.seen[module];

	if (seen[REG_STATUS1] == STATUS1_SCAN)
		return;
	for (const struct monitor *monitor = monitors; monitor < monitors + ARRAY_SIZE(monitors); monitor++)
		if (seen[monitor->address] & monitor->bits)
			afe_scan_alarm(result, monitor->alarm, "%s", monitor->text);
	if (seen[REG_FMEA2] & FMEA2_TEMP)
		afe_scan_undelayed_alarm(result, ALARM_TEMPERATURE, "ALRTTEMP: the die is above 115 C");
	if (has_lost_a_wire(afe, module))
		afe_scan_alarm(result, ALARM_ADVISORY, "ALRTCOMMSE: a receiver has only one of its two wires");
}

/* Returns whether the comparator and the ADC disagree. */
static bool report_cells(const struct afe *afe, size_t module, bool over, struct module_scan *result)
{
	const struct module_config *config = max17852_config(afe, module);
	const uint16_t *seen = afe->link.seen[module], *settings = afe->modules[module].settings;
	unsigned by_adc = seen[over ? REG_ALRTOVCELL : REG_ALRTUVCELL];
	unsigned by_comparator = seen[over ? REG_ALRTCOMPOV : REG_ALRTCOMPUV];
	double threshold_v = CELL_RANGE_V * settings[over ? REG_COMPOVTH : REG_COMPUVTH] / (UINT16_MAX + 1);
	/* The comparator sees no filter, so a filtered reading may rightly lag behind it. */
	bool comparable =
		(settings[REG_ACQCFG] & ACQCFG_COMPACCEN) && !max17852_option(afe->context->chain, OPTION_FILTER);
	bool disagree = false;

	for (EACH_BIT(channel, (by_adc | by_comparator) & config->channels)) {
		double cell_v = max17852_cell_v(afe, module, channel);
		double beyond_v = over ? cell_v - threshold_v : threshold_v - cell_v;
		const char *name = by_adc & BIT(channel) ? "ALRT" : "ALRTCOMP";

		afe_scan_undelayed_alarm(result, over ? ALARM_OVERVOLTAGE : ALARM_UNDERVOLTAGE,
					 "%s%s on channel %u, which the ADC reads as %.3f V", name, over ? "OV" : "UV",
					 channel + 1, cell_v);
		disagree |= comparable && (by_comparator & BIT(channel) ? -beyond_v : beyond_v) > DISAGREEMENT_V;
	}
	for (EACH_BIT(channel, by_adc & config->bus_bars))
		afe_scan_undelayed_alarm(result, over ? ALARM_OVERVOLTAGE : ALARM_UNDERVOLTAGE,
					 "ALRT%s: the bus bar on channel %u drops %.3f V", over ? "OV" : "UV",
					 channel + 1, max17852_bipolar_v(afe, module, channel));
	return disagree;
}

void max17852_report_limits(struct afe *afe, size_t module, struct module_scan *result)
{
	const struct module_config *config = max17852_config(afe, module);
	const uint16_t *seen = afe->link.seen[module];
	unsigned hot = seen[REG_ALRTAUXUV] | seen[REG_ALRTCOMPAUXUV],
		 cold = seen[REG_ALRTAUXOV] | seen[REG_ALRTCOMPAUXOV];
	unsigned *disagreements = &afe->modules[module].disagreements;
	bool disagree = report_cells(afe, module, true, result);

	disagree |= report_cells(afe, module, false, result);
	*disagreements = disagree ? MIN(*disagreements + 1, DISAGREEMENT_SCANS) : 0;
	if (*disagreements == DISAGREEMENT_SCANS)
		afe_scan_alarm(result, ALARM_SELF_TEST, "the comparator and the ADC disagree");

	/* A broken thermistor is reported as that, and says nothing of the cells. */
	for (size_t i = 0; i < config->n_temperatures; i++) {
		unsigned pin = config->temperatures[i].input;

		if (((hot | cold) & BIT(pin)) && known(result->temperature_c[i]))
			afe_scan_undelayed_alarm(result, ALARM_TEMPERATURE, "%s on pin %u, at %.1f C",
						 hot & BIT(pin) ? "ALRTAUXUV (hot)" : "ALRTAUXOV (cold)", pin,
						 result->temperature_c[i]);
	}
}

/* The chip's flag has neither a delay nor a latch, so both are kept here. */
void max17852_report_overcurrent(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan)
{
	static const enum module_alarm alarms[] = { ALARM_CHARGE_OVERCURRENT, ALARM_DISCHARGE_OVERCURRENT };
	const struct afe_context *context = afe->context;
	unsigned flags = afe->link.seen[context->shunt_module][REG_ALRTSUM];

	if (demand->clear_serial != afe->clear_serial)
		afe->overcurrent_alarms = 0;
	afe->clear_serial = demand->clear_serial;

	for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
		bool charging = alarms[i] == ALARM_CHARGE_OVERCURRENT,
		     upper = charging != context->string->current.invert;
		const struct limit_config *limit =
			&context->config->limits[max17852_current_limit(context->config, charging)];
		/* The flag comes from one sample, which may be a crest of ripple. */
		bool mean_is_past = (charging ? scan->current_a : -scan->current_a) > limit->trip;
		uint64_t *since_us = &afe->overcurrent_since_us[i];

		if (!(flags & (upper ? ALRTSUM_CSAOV : ALRTSUM_CSAUV)) || !mean_is_past)
			*since_us = 0;
		else if (!*since_us)
			*since_us = scan->taken_us;
		if (*since_us && scan->taken_us - *since_us >= limit->delay_ms * US_PER_MS)
			afe->overcurrent_alarms |= alarms[i];
		if (afe->overcurrent_alarms & alarms[i])
			afe_scan_alarm(&scan->modules[context->shunt_module], alarms[i],
				       "ALRTCSA%s: too much %s current", upper ? "OV" : "UV",
				       charging ? "charge" : "discharge");
	}
}
