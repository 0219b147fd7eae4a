/* The MP2797's interrupt controller, the status registers that detail its flags, and xALERT. */
#include "chip.h"

#define ALERT_POL BIT(0)
#define INT_ALERT_CTRL BIT(15)
#define CELL_DEAD_STS_SEL BIT(10)
#define CELL_UV_STS_SEL BIT(11)
#define CELL_OV_STS_SEL BIT(12)
#define PCB_MNTR_STS_SEL BIT(2)
#define TYPE_RISING BIT(0)
#define TYPE_FALLING BIT(1)

static const struct source {
	enum interrupt interrupt;
	uint8_t type_address, type_shift;
	uint16_t own_enable; /* a second enable, beside the type */
} sources[WATCH_COUNT] = {
	[WATCH_CELL_UV] = { INT_CELL_UV, CELLFT_CTRL, 7 },
	[WATCH_CELL_OV] = { INT_CELL_OV, CELLFT_CTRL, 9 },
	[WATCH_DEAD] = { INT_DEAD, INT_TYPE2, 0 },
	[WATCH_MISMATCH] = { INT_MISMATCH, INT_TYPE2, 2 },
	[WATCH_PACK_UV] = { INT_PACK_UV, INT_TYPE0, 0 },
	[WATCH_PACK_OV] = { INT_PACK_OV, INT_TYPE0, 2 },
	[WATCH_HOT] = { INT_HOT, INT_TYPE0, 6 },
	[WATCH_COLD] = { INT_COLD, INT_TYPE0, 4 },
	[WATCH_PCB] = { INT_PCB, INT_TYPE2, 6 },
	[WATCH_DIE] = { INT_DIE, INT_TYPE2, 4 },
	[WATCH_REGIN] = { INT_REGIN, INT_TYPE1, 8 },
	[WATCH_3V3] = { INT_3V3, INT_TYPE1, 10 },
	[WATCH_VDD] = { INT_VDD, INT_TYPE1, 12 },
	[WATCH_SELF_TEST] = { INT_SELF_TEST, INT_TYPE2, 10 },
	[WATCH_OC1] = { INT_OVERCURRENT, OCFT_CTRL, 12, BIT(3) },
	[WATCH_OC2] = { INT_OVERCURRENT, OCFT_CTRL, 12, BIT(4) },
	[WATCH_OC_CHARGE] = { INT_OVERCURRENT, OCFT_CTRL, 14, BIT(5) },
	[WATCH_SC_DISCHARGE] = { INT_SHORT, SCFT_CTRL, 12, BIT(2) },
	[WATCH_SC_CHARGE] = { INT_SHORT, SCFT_CTRL, 14, BIT(3) },
};

static uint32_t register_pair(const struct sim_chips *chip, unsigned low_address)
{
	return chip->v.reg[low_address] | (uint32_t)chip->v.reg[low_address + 1] << 16;
}

/* MASK_INT1 has the self-test where RD_INT1 has the OTP check. */
static uint32_t masked(const struct sim_chips *chip)
{
	uint32_t masks = register_pair(chip, MASK_INT0);

	return masks & BIT(INT_OTP) ? (masks & ~BIT(INT_OTP)) | BIT(INT_SELF_TEST) : masks;
}

static bool may_set(const struct sim_chips *chip, enum interrupt interrupt)
{
	uint32_t enabled = has(chip, QUIRK_FLAGS_WITHOUT_ENABLE) ? UINT32_MAX : register_pair(chip, INT0_EN);

	return enabled & ~masked(chip) & BIT(interrupt);
}

void mpsim_interrupt(struct sim_chips *chip, enum interrupt interrupt)
{
	if (may_set(chip, interrupt))
		chip->v.reg[RD_INT0 + interrupt / 16] |= BIT(interrupt % 16);
}

void mpsim_interrupts_clear(struct sim_chips *chip, uint32_t flags)
{
	chip->v.reg[RD_INT0] &= ~flags;
	chip->v.reg[RD_INT1] &= ~(flags >> 16);
	for (enum watch watch = 0; watch < WATCH_COUNT; watch++)
		if (flags & BIT(sources[watch].interrupt))
			chip->v.latched[watch] = 0;
}

static uint16_t triggered(const struct sim_chips *chip, const struct source *source, uint16_t before, uint16_t now)
{
	unsigned type = get(chip, source->type_address, GENMASK(1, 0) << source->type_shift);

	if (source->own_enable && !get(chip, source->type_address, source->own_enable))
		return 0;
	if (type == 0)
		return now;
	return (type & TYPE_RISING ? now & ~before : 0) | (type & TYPE_FALLING ? before & ~now : 0);
}

void mpsim_interrupts_settle(struct sim_chips *chip)
{
	if (masked(chip))
		mpsim_interrupts_clear(chip, masked(chip));
	for (enum watch watch = 0; watch < WATCH_COUNT; watch++) {
		uint16_t before = chip->v.seen[watch], now = mpsim_status(chip, watch);
		uint16_t channels = before || now ? triggered(chip, &sources[watch], before, now) : 0;

		chip->v.seen[watch] = now;
		if (channels && may_set(chip, sources[watch].interrupt)) {
			chip->v.latched[watch] |= channels;
			mpsim_interrupt(chip, sources[watch].interrupt);
		}
	}
}

static uint16_t selected(const struct sim_chips *chip, enum watch watch, unsigned address, unsigned live)
{
	return get(chip, address, live) ? chip->v.status[watch] : chip->v.latched[watch];
}

void mpsim_interrupts_show(struct sim_chips *chip)
{
	const uint16_t *live = chip->v.status, *seen = chip->v.seen, *latched = chip->v.latched;
	uint16_t *reg = chip->v.reg;

	reg[OC_STATUS] = latched[WATCH_OC1] | latched[WATCH_OC2] << 1 | latched[WATCH_OC_CHARGE] << 2 |
			 live[WATCH_OC1] << 8 | live[WATCH_OC2] << 9 | live[WATCH_OC_CHARGE] << 10;
	reg[SC_STATUS] = latched[WATCH_SC_DISCHARGE] | latched[WATCH_SC_CHARGE] << 1 | live[WATCH_SC_DISCHARGE] << 8 |
			 live[WATCH_SC_CHARGE] << 9;
	reg[RD_CELL_UV] = selected(chip, WATCH_CELL_UV, CELLFT_CTRL, CELL_UV_STS_SEL);
	reg[RD_CELL_OV] = selected(chip, WATCH_CELL_OV, CELLFT_CTRL, CELL_OV_STS_SEL);
	reg[RD_CELL_DEAD] = selected(chip, WATCH_DEAD, PACKFT_CTRL, CELL_DEAD_STS_SEL);
	reg[RD_CELL_MSMT] = latched[WATCH_MISMATCH];
	reg[RD_NTC_DIE] = latched[WATCH_HOT] | latched[WATCH_COLD] << 4 |
			  selected(chip, WATCH_PCB, NTC_CLR, PCB_MNTR_STS_SEL) << 8 | live[WATCH_DIE] << 13 |
			  latched[WATCH_DIE] << 14 | (reg[RD_NTC_DIE] & DIE_TEMP_ANA_EVENT);
	put(chip, CELL_MSMT_STS, BIT(14), live[WATCH_MISMATCH] != 0);
	put(chip, PACK_UV_OV, BIT(0), live[WATCH_PACK_UV]);
	put(chip, PACK_UV_OV, BIT(8), live[WATCH_PACK_OV]);
	put(chip, RD_V_NTC4_LR, GENMASK(15, 12), live[WATCH_COLD]);
	put(chip, RD_V_NTC3_LR, GENMASK(15, 12), live[WATCH_HOT]);
	put(chip, SELF_STS, GENMASK(4, 0),
	    seen[WATCH_SELF_TEST] | seen[WATCH_REGIN] << 2 | seen[WATCH_3V3] << 3 | seen[WATCH_VDD] << 4);
}

bool mpsim_alert_pin_high(struct sim_chips *chip)
{
	uint32_t pending = register_pair(chip, RD_INT0);

	if (has(chip, QUIRK_FLAGS_WITHOUT_ENABLE))
		pending &= register_pair(chip, INT0_EN);
	return chip->running && (pending && get(chip, INT0_EN, INT_ALERT_CTRL)) == get(chip, PINS_CFG, ALERT_POL);
}
