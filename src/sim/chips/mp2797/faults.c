/* Which conditions latch a fault in the MP2797, and which faults recover unaided (tables 14 and 15). */
#include "chip.h"

#define NTC_CELL_DCHG_REC BIT(1)
#define OTP_FAULT_EN BIT(15)
#define FURTHER_FAULTS GENMASK(3, 0)

static const struct rule {
	enum trip trip;
	enum watch watch;
	uint8_t enable_address, enable_bit, recovery_address, recovery_bit;
} rules[] = {
	{ TRIP_CELL_UV, WATCH_CELL_UV, CELLFT_CTRL, 2, FT0_CFG, 7 },
	{ TRIP_CELL_OV, WATCH_CELL_OV, CELLFT_CTRL, 5, FT0_CFG, 11 },
	{ TRIP_DEAD, WATCH_DEAD, PACKFT_CTRL, 9 },
	{ TRIP_MISMATCH, WATCH_MISMATCH, PACKFT_CTRL, 12 },
	{ TRIP_PACK_UV, WATCH_PACK_UV, PACKFT_CTRL, 1 },
	{ TRIP_PACK_OV, WATCH_PACK_OV, PACKFT_CTRL, 5 },
	{ TRIP_PCB, WATCH_PCB, NTC_CFG, 15, FT_REC, 4 },
	{ TRIP_HOT, WATCH_HOT, NTC_CFG, 13 },
	{ TRIP_COLD, WATCH_COLD, NTC_CFG, 14 },
	{ TRIP_OC1, WATCH_OC1, OCFT_CTRL, 6 },
	{ TRIP_OC2, WATCH_OC2, OCFT_CTRL, 7 },
	{ TRIP_OC_CHARGE, WATCH_OC_CHARGE, OCFT_CTRL, 8 },
	{ TRIP_SC_DISCHARGE, WATCH_SC_DISCHARGE, SCFT_CTRL, 4 },
	{ TRIP_SC_CHARGE, WATCH_SC_CHARGE, SCFT_CTRL, 5 },
	{ TRIP_DIE, WATCH_DIE, DIE_CFG, 3, FT_REC, 12 },
	{ TRIP_3V3, WATCH_3V3, SELF_CFG, 14 },
	{ TRIP_VDD, WATCH_VDD, SELF_CFG, 14 },
};

static bool recovers(const struct sim_chips *chip, const struct rule *rule)
{
	if (rule->trip == TRIP_HOT || rule->trip == TRIP_COLD)
		return get(chip, FT_REC,
			   chip->v.tripped_charging & BIT(rule->trip) ? NTC_CELL_CHG_REC : NTC_CELL_DCHG_REC);
	return rule->recovery_address && get(chip, rule->recovery_address, BIT(rule->recovery_bit));
}

void mpsim_faults_settle(struct sim_chips *chip)
{
	uint32_t causes = 0;

	for (const struct rule *rule = rules; rule < rules + ARRAY_SIZE(rules); rule++) {
		if (mpsim_status(chip, rule->watch))
			causes |= get(chip, rule->enable_address, BIT(rule->enable_bit)) << rule->trip;
		else if (chip->v.faults & BIT(rule->trip) && recovers(chip, rule))
			chip->v.faults &= ~BIT(rule->trip);
	}
	if (get(chip, SELF_STS, OTP_CRC_OUTCOME) && get(chip, SELF_CFG, OTP_FAULT_EN))
		causes |= BIT(TRIP_OTP);
	if (direction(chip) == CHARGING)
		causes &= ~BIT(TRIP_CELL_UV);

	uint32_t fresh = causes & ~chip->v.faults & ~(has(chip, QUIRK_NO_RELATCH) ? chip->v.causes : 0);

	chip->v.tripped_charging = (chip->v.tripped_charging & ~fresh) | (direction(chip) == CHARGING ? fresh : 0);
	chip->v.faults |= fresh;
	chip->v.causes = causes;
	chip->dead_logged |= mpsim_status(chip, WATCH_DEAD) != 0;

	mpsim_retries_settle(chip);
	chip->v.reg[FT_STS1] = (uint16_t)chip->v.faults;
	put(chip, FT_STS2, FURTHER_FAULTS, chip->v.faults >> 16);
	put(chip, PACKFT_CTRL, CELL_DEAD_LOG_STS, chip->dead_logged);
}
