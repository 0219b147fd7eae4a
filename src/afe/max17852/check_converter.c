/* Diagnostics of what is inside the chip: references, converters, memory and alert logic. */
#include <stdlib.h>

#include "afe/max17852/assumptions.h"
#include "afe/max17852/checks.h"

#define SLOWEST_AMPLIFIER_US 106.06

struct bounds {
	uint16_t low, high;
};

/* From the section of each diagnostic. One that has no bounds without calibration must not run without it. */
static const struct select {
	struct bounds calibrated, plain;
	unsigned oversampling;
	double duration_us;
} selects[] = {
	[SELECT_SUPPLY] = { { 0x13E4, 0x1576 }, { 0x13CA, 0x1592 }, OVSAMPL_4, 23.81 },
	[SELECT_SECOND_REFERENCE] = { { 0x0FD5, 0x0FFA }, { 0x0FAE, 0x1024 }, OVSAMPL_4, 86.44 },
	[SELECT_COMPARATOR_PATH] = { { 0x1BC0, 0x2480 }, { 0x1BA0, 0x24A0 }, OVSAMPL_4, 8.44 },
	[SELECT_CELL_GAIN] = { { 0x1D7D, 0x1D97 }, { 1, 0 }, OVSAMPL_16, 24.44 },
	[SELECT_OFFSET] = { { 0x1FF3, 0x200D }, { 1, 0 }, OVSAMPL_16, 5.44 },
	[SELECT_DAC_HIGH] = { { 0x2F80, 0x3070 }, { 0x2F70, 0x3080 }, OVSAMPL_4, 19.5 },
	[SELECT_DAC_LOW] = { { 0x0FD0, 0x1040 }, { 0x0FA0, 0x1060 }, OVSAMPL_4, 19.5 },
	[SELECT_THERMISTOR_OFFSET] = { { 0x1FF8, 0x2003 }, { 0x1FB0, 0x204F }, OVSAMPL_16, 5.44 },
	[SELECT_ZERO_SCALE] = { { 0x0000, 0x0000 }, { 0x0000, 0x0000 }, OVSAMPL_1, 5.44 },
	[SELECT_FULL_SCALE] = { { 0x3FFC, 0x3FFF }, { 0x3FFC, 0x3FFF }, OVSAMPL_1, 5.44 },
	[SELECT_LEVEL_SHIFTER] = { { 0x1D70, 0x228F }, { 0x1D59, 0x22A9 }, OVSAMPL_4, 5.44 },
};
static const struct bounds ramp_offset = { 0x1FEA, 0x2011 };

/* Converts only what `enabled` and DIAGCFG name, so no limit is checked and bleeding may go on. */
static void queue_lone_conversion(struct afe *afe, uint32_t modules, unsigned enabled, unsigned scanctrl,
				  double measurement_us, unsigned result)
{
	struct max17852_link *link = &afe->link;

	max17852_write(link, modules, REG_MEASUREEN1, enabled);
	max17852_write(link, modules, REG_MEASUREEN2, 0);
	max17852_write(link, modules, REG_SCANCTRL, scanctrl | SCANCTRL_SCAN);
	max17852_pause(link, max17852_diagnostic_us(afe->context->chain, scanctrl, measurement_us));
	max17852_read(link, modules, REG_STATUS1, 1);
	max17852_read(link, modules, result, 1);
	max17852_restore(afe, modules, REG_MEASUREEN1);
	max17852_restore(afe, modules, REG_MEASUREEN2);
	max17852_restore(afe, modules, REG_DIAGCFG);
}

int max17852_check_select(struct afe *afe, uint32_t modules, unsigned variant)
{
	const struct chain_config *chain = afe->context->chain;
	const struct select *select = &selects[variant];
	unsigned ramp = max17852_routine_scanctrl(chain) & SCANCTRL_RAMP;
	struct bounds bounds = max17852_option(chain, OPTION_CALIBRATION) ? select->calibrated : select->plain;

	if (bounds.low > bounds.high)
		return max17852_skip(afe, modules, "it needs the option calibration");
	if (variant == SELECT_OFFSET && ramp)
		bounds = ramp_offset;
	/* These two check the calibration of the mode in use. The others' bounds are for the exact one. */
	if (variant != SELECT_OFFSET && variant != SELECT_CELL_GAIN)
		ramp = 0;

	max17852_write(&afe->link, modules, REG_DIAGCFG, FIELD_PREP(DIAGCFG_DIAGSEL2, variant));
	queue_lone_conversion(afe, modules, 0, FIELD_PREP(SCANCTRL_OVSAMPL, select->oversampling) | ramp,
			      select->duration_us, REG_DIAG2);

	int r = max17852_run(&afe->link);

	for (EACH_BIT(module, r < 0 ? 0 : max17852_converted(afe, modules))) {
		int code = max17852_code(afe, module, REG_DIAG2);

		max17852_judge(afe, module, code >= bounds.low && code <= bounds.high,
			       "code 0x%04X; 0x%04X to 0x%04X pass", code, bounds.low, bounds.high);
	}
	return r;
}

int max17852_check_amplifier(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	static const int expected[] = { 0x2000, 0x3800, 0x3FFC }; /* DIAGGENCFG's CSATSTSEL */
	int shunt = afe->context->shunt_module, codes[ARRAY_SIZE(expected)];
	uint32_t own = shunt < 0 ? 0 : modules & BIT(shunt);
	bool passed = true;

	max17852_skip(afe, modules & ~own, "it measures no current");
	if (!own)
		return 0;

	for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
		max17852_write(&afe->link, own, REG_DIAGCFG, 0);
		max17852_write(&afe->link, own, REG_DIAGGENCFG, FIELD_PREP(DIAGGENCFG_CSATSTSEL, i + 1));
		queue_lone_conversion(afe, own, ENABLE_CSA, 0, SLOWEST_AMPLIFIER_US, REG_CSA);
		max17852_restore(afe, own, REG_DIAGGENCFG);

		int r = max17852_run(&afe->link);

		if (r < 0 || !max17852_converted(afe, own))
			return r;
		codes[i] = max17852_code(afe, (size_t)shunt, REG_CSA);
		passed &= abs(codes[i] - expected[i]) <= ASSUMED_AMPLIFIER_TOLERANCE_CODES;
	}
	max17852_judge(afe, (size_t)shunt, passed, "codes 0x%04X, 0x%04X and 0x%04X for 0x2000, 0x3800 and 0x3FFC",
		       codes[0], codes[1], codes[2]);
	return 0;
}

/* Two patterns that set and clear every bit go through the ALU in place of conversions. */
static int check_alu_of(struct afe *afe, size_t module)
{
	static const int patterns[] = { 0x555, 0xAAA };
	static const uint8_t enables[] = { REG_ALRTOVEN, REG_ALRTUVEN };
	unsigned channel = (unsigned)__builtin_ctz(max17852_config(afe, module)->channels);
	struct max17852_link *link = &afe->link;
	int worst = 0;

	for (size_t i = 0; i < ARRAY_SIZE(patterns); i++) {
		for (size_t k = 0; k < ARRAY_SIZE(enables); k++)
			max17852_write(link, BIT(module), enables[k],
				       afe->modules[module].settings[enables[k]] & ~BIT(channel));
		for (unsigned k = 0; k < 4; k++)
			max17852_write(link, BIT(module), REG_ADCTEST1A + k,
				       patterns[i] | (k ? 0 : ADCTEST1A_ADCTSTEN));
		max17852_write(link, BIT(module), REG_DIAGCFG, 0);
		queue_lone_conversion(afe, BIT(module), BIT(channel), FIELD_PREP(SCANCTRL_OVSAMPL, OVSAMPL_4),
				      SLOWEST_AMPLIFIER_US, REG_CELL1 + channel);
		max17852_restore(afe, BIT(module), REG_ADCTEST1A);
		for (size_t k = 0; k < ARRAY_SIZE(enables); k++)
			max17852_restore(afe, BIT(module), enables[k]);

		int r = max17852_run(link);

		if (r < 0 || !max17852_converted(afe, BIT(module)))
			return r;
		worst = MAX(worst, abs(max17852_code(afe, module, REG_CELL1 + channel) - 4 * patterns[i]));
	}
	max17852_judge(afe, module, worst <= ASSUMED_ALU_TOLERANCE_CODES, "two test patterns, off by %d codes", worst);
	return 0;
}

int max17852_check_alu(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	int r = 0;

	for (EACH_BIT(module, modules))
		r = r < 0 ? r : check_alu_of(afe, module);
	return r;
}

int max17852_check_rom(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	max17852_read(&afe->link, modules, REG_ID1, ROM_REGISTERS);

	int r = max17852_run(&afe->link);

	for (EACH_BIT(module, r < 0 ? 0 : modules)) {
		uint8_t rom[2 * ROM_REGISTERS];

		for (size_t i = 0; i < sizeof(rom); i++)
			rom[i] = (uint8_t)(afe->link.seen[module][REG_ID1 + i / 2] >> i % 2 * 8);

		uint8_t crc = max17852_pec(rom, sizeof(rom) - 1);

		max17852_judge(afe, module, crc == rom[sizeof(rom) - 1], "stored 0x%02X, computed 0x%02X",
			       rom[sizeof(rom) - 1], crc);
	}
	return r;
}

/* What the chip watches by itself, and the tests at the end of each conversion. */
int max17852_check_monitors(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	int r = max17852_measure_cells(afe, &modules);

	if (r >= 0)
		r = max17852_fetch_alerts(afe, modules);
	for (EACH_BIT(module, r < 0 ? 0 : modules)) {
		struct module_scan result = { 0 };

		max17852_report_monitors(afe, module, &result);
		if (max17852_conversion_in_doubt(afe, module))
			afe_scan_alarm(&result, ALARM_SELF_TEST, "the conversion was refused or timed out");
		max17852_judge(afe, module, !result.alarms, "%s",
			       result.alarms ? result.alarm_text
					     : "oscillators, supplies, charge pump and calibration");
	}
	return r;
}

int max17852_check_settings(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{
	max17852_read(&afe->link, modules, REG_DEVCFG2, REG_BALHIGHTHR + 1 - REG_DEVCFG2);
	max17852_read(&afe->link, modules, REG_POLARITYCTRL, REG_BALEXP1 + 1 - REG_POLARITYCTRL);

	int r = max17852_run(&afe->link);

	for (EACH_BIT(module, r < 0 ? 0 : modules)) {
		unsigned n_wrong = 0;

		for (unsigned address = 0; address < N_REGISTERS; address++)
			n_wrong += !max17852_setting_holds(afe, module, address);
		max17852_judge(afe, module, n_wrong == 0, "%u registers differ from what was written", n_wrong);
		afe->configured &= n_wrong ? ~BIT(module) : UINT32_MAX;
	}
	return r;
}

/* Neither of these alerts is routed to the alert line. */
int max17852_check_alert_logic(struct afe *afe, uint32_t modules, UNUSED unsigned variant)
{

	struct max17852_link *link = &afe->link;

	max17852_write(link, modules, REG_FMEA2, UINT16_MAX);
	max17852_write(link, modules, REG_ALRTCALTST, ALRTSUM_CAL);
	max17852_read(link, modules, REG_STATUS1, REG_ALRTSUM + 1 - REG_STATUS1);
	max17852_restore(afe, modules, REG_ALRTCALTST);
	max17852_write(link, modules, REG_FMEA2, UINT16_MAX & ~FMEA2_USER);

	int r = max17852_run(link);

	for (EACH_BIT(module, r < 0 ? 0 : modules)) {
		const uint16_t *seen = link->seen[module];

		max17852_judge(afe, module,
			       (seen[REG_STATUS1] & STATUS1_FMEA) && (seen[REG_STATUS1] & STATUS1_CAL) &&
				       (seen[REG_ALRTSUM] & ALRTSUM_CAL) == ALRTSUM_CAL,
			       "forced alerts give STATUS1 0x%04X and ALRTSUM 0x%04X", seen[REG_STATUS1],
			       seen[REG_ALRTSUM]);
	}
	return r;
}
