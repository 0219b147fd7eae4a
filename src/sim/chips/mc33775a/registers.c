/* What exists at each address, and what reading or writing it does. */
#include <stdlib.h>
#include <string.h>

#include "chip.h"

#define SETUP_POLYNOMIAL 0xa2eb
#define CHECKSUM_US 100

enum access {
	SETUP,	 /* read and write, and covered by its block's checksum */
	CONTROL, /* read and write */
	WRITE_ONLY,
	WRITE_ONES_TO_CLEAR,
	READ_ONLY,
	READ_CLEARS, /* to its reset value */
};

struct range {
	uint16_t first, count;
	enum access access;
	uint16_t mask; /* the bits that a write stores, or that a read clears */
	uint16_t reset;
};

/* Sorted by address. */
static const struct range ranges[] = {
	{ SYS_CFG_CRC, 1, READ_ONLY },
	{ SYS_COM_CFG, 1, SETUP, 0xffff, 0x0200 },
	{ SYS_COM_TO_CFG, 1, SETUP, 0xffff, 0x001e },
	{ SYS_SUPPLY_CFG, 1, SETUP, 0x8007, 0x8003 },
	{ SYS_MODE, 1, CONTROL, 0, 0x1400 },
	{ SYS_CYC_WAKEUP_CFG, 1, SETUP, 0xffff },
	{ SYS_TPL_CFG, 1, SETUP, 0xffff, 0x0010 },
	{ SYS_CLK_SYNC_CTRL, 1, CONTROL, 0xffff },
	{ SYS_VERSION, 1, READ_ONLY, 0, ASSUMED_VERSION },
	{ SYS_UID_LOW, 3, READ_ONLY },
	{ SYS_DS_STORAGE0, 2, CONTROL, 0xffff },

	{ FEH_CFG_CRC, 1, READ_ONLY },
	{ FEH_ALARM_CFG, 1, SETUP, 0x00ff },
	{ FEH_ALARM_OUT_CFG, 1, SETUP, 0x7fff },
	{ FEH_ALARM_OUT_REASON, 1, READ_CLEARS, 0xffff },
	{ FEH_WAKEUP_CFG, 1, SETUP, 0xffff },
	{ FEH_WAKEUP_REASON, 1, READ_CLEARS, 0xffff },
	{ FEH_MON_BIST_CTRL, 1, CONTROL },
	{ FEH_MON_BIST_RES, 1, READ_ONLY, 0, 0x03ff },
	{ FEH_ACC_ERR, 1, READ_CLEARS, 0xffff },
	{ FEH_GRP_FLT_STAT, 1, READ_ONLY },
	{ FEH_SUPPLY_FLT_STAT0, 5, WRITE_ONES_TO_CLEAR },
	{ FEH_FLT_POR_CFG, 1, SETUP, 0x3fff },
	{ FEH_FLT_POR_CFG + 1, 1, SETUP, 0x003f },
	{ FEH_FLT_POR_CFG + 2, 1, SETUP },
	{ FEH_COM_FLT_POR_CFG, 1, SETUP, 0x000c, 0x0008 },
	{ FEH_FLT_EVT_CFG, 1, SETUP, 0x3fff },
	{ FEH_FLT_EVT_CFG + 1, 1, SETUP, 0x003f },
	{ FEH_FLT_EVT_CFG + 2, 1, SETUP, 0x0007 },
	{ FEH_FLT_EVT_CFG + 3, 1, SETUP, 0x0017 },
	{ FEH_FLT_EVT_CFG + 4, 1, SETUP, 0x0007 },
	{ FEH_POR_REASON, 1, READ_ONLY },

	{ GPIO_CFG0, 1, CONTROL, 0xffff },
	{ GPIO_CFG1, 2, CONTROL, 0x00ff },
	{ GPIO_IN, 1, READ_CLEARS, 0xff00 },

	{ I2C_CFG, 1, CONTROL, 0x0003 },
	{ I2C_CTRL, 1, CONTROL, 0x0f1f },
	{ I2C_STAT, 1, READ_ONLY },
	{ I2C_DATA0, 7, CONTROL, 0xffff },

	{ BAL_GLOB_CFG, 1, CONTROL, 0x031f },
	{ BAL_GLOB_TO_TMR, 1, CONTROL, 0xffff },
	{ BAL_CH_CFG, 1, CONTROL, ALL_CHANNELS },
	{ BAL_PRE_TMR, 1, CONTROL, 0xffff },
	{ BAL_AUTO_DISCHRG_CTRL, 1, CONTROL, 0, DISCHARGE_END },
	{ BAL_CH_UV0_STAT, 2, READ_CLEARS, 0xffff },
	{ BAL_STAT0, 1, READ_ONLY },
	{ BAL_STAT1, 1, READ_CLEARS, BAL_FINISHED },
	{ BAL_SWITCH_STAT, 1, READ_ONLY },
	{ BAL_SWITCH_FLT_STAT, 1, READ_CLEARS, 0xffff },
	{ BAL_TMR_CH_ALL, 1, WRITE_ONLY },
	{ BAL_TMR_CH0, CHANNEL_COUNT, CONTROL, 0xffff },

	{ ALLM + MEAS_CFG, 4, WRITE_ONLY },
	{ ALLM + CELL_CFG, 1, WRITE_ONLY },

	{ PRMM + MEAS_CFG, 1, SETUP, 0xffff },
	{ PRMM + APP_CTRL, 1, CONTROL, 0, 0x7c00 },
	{ PRMM + PER_CTRL, 1, CONTROL, 0x31ff, 0x0010 },
	{ PRMM + SYNC_CTRL, 1, WRITE_ONLY },
	{ PRMM + CELL_CFG, 1, SETUP, ALL_CHANNELS },
	{ PRMM + AIN_CFG, 1, SETUP, 0xff9f, 0x0080 },
	{ PRMM + AIN_OL_CFG, 1, SETUP, 0x000f },
	{ PRMM + VDIV_CFG, 1, SETUP, 0x0007, 0x0007 },
	{ PRMM + VC_OV_UV_CFG, 1, SETUP, ALL_CHANNELS },
	{ PRMM + VC_OV_LIMIT, 1, SETUP, 0xffff, 0x7fff },
	{ PRMM + VC_UV0_LIMIT, 2, SETUP, 0xffff },
	{ PRMM + AIN_OV_LIMIT, UNIT_PINS, SETUP, 0xffff, 0x7fff },
	{ PRMM + AIN_UV_LIMIT, UNIT_PINS, SETUP, 0xffff, 0x8001 },
	{ PRMM + CAL_CRC, 2, READ_ONLY },
	{ PRMM + VC_OV_FLAGS, 5, READ_CLEARS, 0xffff },
	{ PRMM + MEAS_STAT, 1, READ_ONLY },
	{ PRMM + APP_COUNT, 1, READ_CLEARS, 0xffff },
	{ PRMM + APP_RESULTS, APP_SLOTS, READ_CLEARS, 0xffff, INVALID_CODE },
	{ PRMM + PER_NUM, 1, READ_ONLY },
	{ PRMM + PER_RESULTS, 24, READ_CLEARS, 0xffff, INVALID_CODE },
	{ PRMM + SYNC_NUM, 1, READ_ONLY },
	{ PRMM + SYNC_RESULTS, CHANNEL_COUNT, READ_CLEARS, 0xffff, INVALID_CODE },

	{ SECM + MEAS_CFG, 1, SETUP, 0xffff },
	{ SECM + APP_CTRL, 1, WRITE_ONLY },
	{ SECM + PER_CTRL, 1, CONTROL, 0x31ff, 0x0010 },
	{ SECM + SYNC_CTRL, 1, CONTROL, 0, 0x7c00 },
	{ SECM + CELL_CFG, 1, SETUP, ALL_CHANNELS },
	{ SECM + AIN_CFG, 1, SETUP, 0xff8f, 0x0080 },
	{ SECM + AIN_OL_CFG, 1, SETUP, 0x000f },
	{ SECM + VDIV_CFG, 1, SETUP, 0x0003, 0x0003 },
	{ SECM + CAL_CRC, 2, READ_ONLY },
	{ SECM + MEAS_STAT, 1, READ_ONLY },
	{ SECM + APP_RESULTS + SLOT_AIN, UNIT_PINS, READ_CLEARS, 0xffff, INVALID_CODE },
	{ SECM + PER_NUM, 1, READ_ONLY },
	{ SECM + PER_RESULTS + SLOT_AIN, 12, READ_CLEARS, 0xffff, INVALID_CODE },
	{ SECM + SYNC_NUM, 1, READ_ONLY },
	{ SECM + SYNC_RESULTS, CHANNEL_COUNT, READ_CLEARS, 0xffff, INVALID_CODE },
};

static int compare_to_range(const void *key, const void *element)
{
	unsigned address = *(const unsigned *)key;
	const struct range *range = element;

	return address < range->first ? -1 : address >= (unsigned)range->first + range->count;
}

static const struct range *find_range(unsigned address)
{
	return bsearch(&address, ranges, ARRAY_SIZE(ranges), sizeof(ranges[0]), compare_to_range);
}

static enum unit_id unit_of(unsigned address)
{
	return address >= SECM ? SECONDARY : PRIMARY;
}

void m775_reset_registers(struct chip *chip)
{
	memset(chip->registers, 0, sizeof(chip->registers));
	for (const struct range *range = ranges; range < ranges + ARRAY_SIZE(ranges); range++)
		for (unsigned i = 0; i < range->count; i++)
			REG(chip, range->first + i) = range->reset;
	for (unsigned i = 0; i < 3; i++)
		REG(chip, SYS_UID_LOW + i) = (uint16_t)(chip->unique_id >> (16 * i));
}

void m775_update_checksums(struct chip *chip)
{
	static const unsigned homes[] = { SYS_CFG_CRC, FEH_CFG_CRC, PRMM + MEAS_CFG_CRC, SECM + MEAS_CFG_CRC };
	uint16_t sums[BLOCK_COUNT] = { 0 };

	for (const struct range *range = ranges; range < ranges + ARRAY_SIZE(ranges); range++) {
		uint16_t *sum = &sums[range->first >> BLOCK_SHIFT];

		for (unsigned i = 0; range->access == SETUP && i < range->count; i++)
			*sum = m775_crc_step(*sum, REG(chip, range->first + i), SETUP_POLYNOMIAL);
	}
	for (size_t i = 0; i < ARRAY_SIZE(homes); i++)
		REG(chip, homes[i]) = sums[homes[i] >> BLOCK_SHIFT];
}

static uint16_t value_at(const struct chip *chip, unsigned address)
{
	switch (address) {
	case FEH_GRP_FLT_STAT:
		return m775_fault_groups(chip);
	case BAL_SWITCH_STAT:
		return m775_closed_switches(chip);
	case PRMM + MEAS_STAT:
	case SECM + MEAS_STAT:
		return REG(chip, address) | m775_may_capture(chip, unit_of(address)) |
		       FIELD_PREP(STAT_FAULT_GROUPS, m775_fault_groups(chip));
	default:
		return REG(chip, address);
	}
}

uint16_t m775_peek(const struct chip *chip, unsigned address)
{
	return find_range(address) ? value_at(chip, address) : 0;
}

static void check_i2c_idle(struct chip *chip, unsigned address)
{
	if (address >= I2C_DATA0 && address <= I2C_DATA6 && (REG(chip, I2C_STAT) & I2C_PENDING))
		m775_violation(chip->chain, "I2C data was touched while a transfer was pending");
}

bool m775_read(struct chip *chip, unsigned address, uint16_t *ret)
{
	const struct range *range = find_range(address);

	if (!range || (address & ~OFFSET_MASK) == ALLM) {
		REG(chip, FEH_ACC_ERR) = ACCESS_ERROR | address;
		m775_violation(chip->chain, "a READ took in an address that cannot be read");
		return false;
	}

	check_i2c_idle(chip, address);
	*ret = value_at(chip, address);
	if (range->access != READ_CLEARS)
		return true;

	REG(chip, address) = (REG(chip, address) & ~range->mask) | range->reset;
	if (address >= PRMM && (address & OFFSET_MASK) >= PER_RESULTS)
		UNIT_REG(chip, unit_of(address), MEAS_STAT) &=
			(address & OFFSET_MASK) >= SYNC_RESULTS ? ~SYNCRDY : ~PERRDY;
	return true;
}

static void act_in_unit(struct chip *chip, enum unit_id unit, unsigned offset, uint16_t before, uint16_t value)
{
	uint16_t changed = before ^ UNIT_REG(chip, unit, offset);
	bool measuring = UNIT_REG(chip, unit, MEAS_CFG) & MEASEN;

	if (offset == MEAS_CFG && (changed & MEASEN)) {
		(measuring ? m775_start_unit : m775_stop_unit)(chip, unit);
	} else if (offset == APP_CTRL) {
		m775_capture(chip, unit, value);
	} else if (offset == SYNC_CTRL) {
		m775_start_cycle(chip, unit, value);
	} else if (offset == PER_CTRL) {
		if (FIELD_GET(PER_LENGTH, value) < MIN_SAMPLES)
			m775_violation(chip->chain, "a period has 16 to 511 samples");
		chip->units[unit].update_once = FIELD_GET(PER_UPDATE, value) == UPDATE_ONCE;
		if (measuring && (changed & PER_LENGTH))
			m775_start_periods(chip, unit);
	} else if ((offset == CELL_CFG || offset == AIN_CFG) && changed && measuring) {
		m775_violation(chip->chain, "the channels were changed while MEASEN was set");
		m775_stop_unit(chip, unit);
		m775_start_unit(chip, unit);
	}
}

static void act(struct chip *chip, unsigned address, uint16_t value)
{
	switch (address) {
	case SYS_COM_TO_CFG:
		if (FIELD_GET(TIMEOUT_KEY, value) == TIMEOUT_DISABLED)
			m775_violation(chip->chain, "released software must not disable the communication time-out");
		break;
	case SYS_MODE:
		m775_request_mode(chip, FIELD_GET(MODE_TARGET, value));
		break;
	case FEH_MON_BIST_CTRL:
		if (value & BIT(0)) {
			REG(chip, FEH_MON_BIST_RES) = find_range(FEH_MON_BIST_RES)->reset;
			chip->timers[TIMER_SELF_TEST] = chip->now_us + ASSUMED_SELF_TEST_US;
		}
		break;
	case I2C_CTRL:
		m775_start_i2c(chip);
		break;
	case BAL_AUTO_DISCHRG_CTRL:
		if (value == DISCHARGE_START)
			m775_violation(chip->chain, "the emergency discharge was started");
		if (value == DISCHARGE_START || value == DISCHARGE_END)
			REG(chip, address) = value;
		break;
	case BAL_TMR_CH_ALL:
		for (unsigned channel = 0; channel < CHANNEL_COUNT; channel++)
			REG(chip, BAL_TMR_CH0 + channel) = value;
		break;
	}
}

static void store(struct chip *chip, const struct range *range, unsigned address, uint16_t value)
{
	uint16_t before = REG(chip, address);

	REG(chip, address) = (before & ~range->mask) | (value & range->mask);
	if (range->access == SETUP && REG(chip, address) != before)
		chip->timers[TIMER_CHECKSUMS] = chip->now_us + CHECKSUM_US;
	if (address >= PRMM)
		act_in_unit(chip, unit_of(address), address & OFFSET_MASK, before, value);
	else
		act(chip, address, value);
}

void m775_write(struct chip *chip, unsigned address, uint16_t value)
{
	const struct range *range = find_range(address);
	unsigned offset = address & OFFSET_MASK;

	check_i2c_idle(chip, address);
	if (!range || range->access == READ_ONLY || range->access == READ_CLEARS) {
		REG(chip, FEH_ACC_ERR) = ACCESS_ERROR | ACCESS_WAS_WRITE | address;
		m775_violation(chip->chain, "a WRITE took in an address that cannot be written");
	} else if (range->access == WRITE_ONES_TO_CLEAR) {
		if (address == FEH_COM_FLT_STAT && (value & COM_ERROR_COUNT))
			value |= COM_ERROR_COUNT;
		REG(chip, address) &= ~value;
	} else if (address - offset == ALLM) {
		store(chip, find_range(PRMM + offset), PRMM + offset, value);
		store(chip, find_range(SECM + offset), SECM + offset, value);
	} else {
		store(chip, range, address, value);
	}
}
