/* Diagnostics of the current channel. The limits are the data sheet's "Diagnostic thresholds". */
#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/checks.h"

#define OFFSET_MAX_V 37.2e-6
#define REFERENCE_MIN_V 0.1235
#define REFERENCE_MAX_V 0.1295

/* Without the configured offset, which the chip adds whatever its input is. */
static double convert_input(struct afe *afe, struct device *device, unsigned input, unsigned gain)
{
	int8_t offset = (int8_t)FIELD_GET(OFFSET_VALUE, device->settings[REG_ADC2_OFFSET_COMP]);

	/* The current is sampled all the time, so its gain has to be set ahead of the conversion. */
	queue_write(afe, device, REG_ADC_CFG, FIELD_PREP(ADC_PGA_GAIN, gain) | ADC_16_BITS);
	mc3377xc_stimulate(afe, device_bit(device),
			   (struct stimulus){ FIELD_PREP(DIAG_I_MUX, input), AUTO_ZERO_US, gain, REG_MEAS_ISENSE1, 2 });

	queue_write(afe, device, REG_SYS_DIAG, 0);
	queue_write(afe, device, REG_ADC_CFG, mc3377xc_adc_setting(afe));
	queue_write(afe, device, REG_MEAS_ISENSE2, 0);
	afe->counter.valid = false;
	return (mc3377xc_shunt_counts(device) - offset) * SHUNT_LSB_V;
}

void mc3377xc_check_current_offset(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set) {
		double offset_v = convert_input(afe, device, I_MUX_GROUND, GAIN_256);

		mc3377xc_judge(device, fabs(offset_v) <= OFFSET_MAX_V, "%.1f uV with the inputs grounded",
			       offset_v * 1e6);
	}
}

void mc3377xc_check_current_gain(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set) {
		double reference_v = convert_input(afe, device, I_MUX_REFERENCE, GAIN_4);

		mc3377xc_judge(device, reference_v >= REFERENCE_MIN_V && reference_v <= REFERENCE_MAX_V,
			       "the reference reads %.1f mV for 126.5 mV", reference_v * 1e3);
	}
}

/* The current may be changing, so the second path has to lie between two readings of the first. */
void mc3377xc_check_second_path(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set) {
		double before_v = convert_input(afe, device, I_MUX_SHUNT, GAIN_4);
		double second_v = convert_input(afe, device, I_MUX_GPIO, GAIN_4);
		double after_v = convert_input(afe, device, I_MUX_SHUNT, GAIN_4);
		double tolerance_v = SECOND_PATH_OFFSET_V + SECOND_PATH_SHARE * fabs(second_v);

		bool between = second_v >= fmin(before_v, after_v) - tolerance_v &&
			       second_v <= fmax(before_v, after_v) + tolerance_v;

		mc3377xc_judge(device, between, "%.2f mV on GPIO5 and 6, %.2f mV on ISENSE", second_v * 1e3,
			       after_v * 1e3);
		/* A crest of ripple can fall between the two. */
		if (!between && (afe->ripple.unsteady_scans || fabs(before_v - after_v) > tolerance_v))
			device->verdict = VERDICT_SKIPPED;
	}
}

/* The test current leaves a charge in the shunt's filter. Half the test's time is ten of its time constants. */
static uint32_t recovery_us(const struct afe *afe)
{
	return option(afe, OPT_SHUNT_OPEN_MS) * 1000 / 2;
}

uint32_t mc3377xc_shunt_open_us(const struct afe *afe)
{
	return option(afe, OPT_SHUNT_OPEN_MS) * 1000 + recovery_us(afe) + option(afe, OPT_SETTLE_US);
}

void mc3377xc_check_shunt_open(struct afe *afe, uint64_t set)
{
	FOR_EACH_DEVICE(afe, set) {
		queue_write(afe, device, REG_SYS_DIAG, DIAG_ISENSE_OL);
		mc3377xc_wait(afe->link, option(afe, OPT_SHUNT_OPEN_MS) * 1000);
		queue_read(afe, device, REG_FAULT1, 1);
		queue_write(afe, device, REG_SYS_DIAG, 0);
		mc3377xc_wait(afe->link, recovery_us(afe));
		queue_write(afe, device, REG_FAULT1, (uint16_t)~FAULT1_IS_OL);
		mc3377xc_flush(afe->link);

		afe->counter.valid = false;
		if (reg(device, REG_FAULT1) & FAULT1_IS_OL)
			mc3377xc_judge(device, false, "a wire from ISENSE to the shunt is open");
	}
}
