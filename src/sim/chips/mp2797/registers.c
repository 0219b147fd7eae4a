/* What a write does to the MP2797: access rights, locks, commands and the MTP. */
#include "chip.h"

#define MTP_ACCESS_CODE 0xa5b6
#define MTP_PAGES GENMASK(5, 3)
#define STORE_NVM_CMD BIT(3)
#define STORE_IN_PROGRESS BIT(15)
#define V3P3_SHDN_EN BIT(2)
#define V3P3_SHOFF_STS BIT(3)
#define GPIO3_IO BIT(8)
#define CELL_DEAD_DET_CLEAR BIT(15)
#define DIE_TEMP_DIG_CLEAR BIT(14)
#define DIE_TEMP_ANA_CLEAR BIT(15)
#define DRIVER_FAULT_CLR BIT(13)
#define OTP_CRC_CLR BIT(14)
#define RAIL_FAULT_CLR BIT(15)

/* Bits in none of the masks are reserved. Read-only registers that start at 0 need no row. */
static const struct {
	uint16_t initial, writable, mtp, read_only, self_clearing;
} layout[REGISTER_COUNT] = {
	[CELLS_CTRL] = { 0x000f, 0x000f, 0x000f },
	[PWR_STATUS] = { 0x0101 },
	[ACT_CFG] = { 0x0000, 0x021b },
	[STB_CFG] = { 0x0020, 0x007f },
	[SAFE_CFG] = { 0x0000, 0x000b },
	[RGL_CFG] = { 0x000c, 0x0004, .read_only = 0x0008 },
	[LOAD_CHARGER_CFG] = { 0x0500, 0x8726, .read_only = 0x0018, .self_clearing = 0x0001 },
	[GPIO_STATUS] = { 0x0007 },
	[GPIO_OUT] = { 0x0010, 0x001f },
	[GPIO_CFG] = { 0x0555, 0x0f77 },
	[PINS_CFG] = { 0x0061, 0x0561 },
	[WDT_RST] = { .self_clearing = 0x0001 },
	[WDT_CFG] = { 0xef3c, 0xfffd },
	[FET_CTRL] = { 0x0000, 0x0001 },
	[FET_MODE] = { 0x0119, 0x1bf9 },
	[FET_CFG] = { 0x38f0, 0x7ff7, 0x0e07 },
	[INT0_CLR] = { .self_clearing = 0x7fff },
	[INT1_CLR] = { .self_clearing = 0x3f7f },
	[INT0_EN] = { 0x8000, 0xffff },
	[INT1_EN] = { 0x0001, 0x3fff },
	[INT_TYPE0] = { 0x0000, 0x00ff },
	[INT_TYPE1] = { 0x0000, 0x3f00 },
	[INT_TYPE2] = { 0x0000, 0x0cff },
	[MASK_INT0] = { 0x0000, 0x00ff },
	[MASK_INT1] = { 0x0000, 0x01cf },
	[OCFT_CTRL] = { 0x01c7, 0xf1ff, 0x0007 },
	[DSGOC_LIM] = { 0x2910, 0x3f3f, 0x3f3f },
	[DSGOC_DEG] = { 0x0414, 0x7f7f, 0x7f7f },
	[CHGOC_DEG] = { 0x0410, 0x7f3f, 0x7f3f },
	[SCFT_CTRL] = { 0x0033, 0xf03f, 0x0003 },
	[DSGSC_CFG] = { 0x0111, 0x7f3f, 0x7f3f },
	[CHGSC_CFG] = { 0x0811, 0x7f3f, 0x7f3f },
	[PACKFT_CTRL] = { 0x0000, 0x1f33, .read_only = 0x4000, .self_clearing = 0x8000 },
	[CELLFT_CTRL] = { 0x0280, 0x1fb7 },
	[CELL_HYST] = { 0x0aa0, 0x0ff0 },
	[PACK_UV_OV] = { 0x8080, 0xfcfc, 0xfcfc, .read_only = 0x0101 },
	[CELL_UV] = { 0x0098, 0x0fff, 0x00ff },
	[CELL_OV] = { 0x00d7, 0x0fff, 0x00ff },
	[PACK_UV] = { 0x0948, 0xffff, 0x0fff },
	[PACK_OV] = { 0x0d71, 0xffff, 0x0fff },
	[CELL_DEAD_THR] = { 0x0068, 0x07ff, 0x007f },
	[CELL_MSMT] = { 0x0002, 0x01ff },
	[NTC_CLR] = { 0x0000, 0x0004, .self_clearing = 0xc000 },
	[DIE_CFG] = { 0x0002, 0x000a },
	[NTC_CFG] = { 0x0480, 0xe7ff },
	[NTCC_OTHR_DSG] = { 0x012e, 0x03ff, 0x03ff },
	[NTCC_UTHR_DSG] = { 0x0294, 0x03ff, 0x03ff },
	[NTCC_OTHR_CHG] = { 0x012e, 0x03ff, 0x03ff },
	[NTCC_UTHR_CHG] = { 0x8a94, 0xfbff, 0x03ff },
	[NTCM_OTHR] = { 0x80eb, 0xfbff },
	[DIE_OT] = { 0xaae3, 0xfbff },
	[SFT_GO] = { 0x0000, 0x0101, .read_only = 0x0600 },
	[SELF_CFG] = { 0x004f, 0xc64f },
	[OPEN_CFG] = { 0x0407, 0x0f0f },
	[REGIN_UV] = { 0x016d },
	[V3P3_UV] = { 0x00f0, 0x00ff },
	[VDD_UV] = { 0x0084 },
	[SELF_THR] = { 0x6555 },
	[FT_CLR] = { .self_clearing = 0xffff },
	[FT_REC] = { 0x0000, 0x17de, .self_clearing = 0xe000 },
	[FT0_CFG] = { 0x0220, 0x0aac },
	[FT1_CFG] = { 0x0000, 0x607f, 0x607f },
	[FT2_CFG] = { 0x0000, 0x0fff, 0x0fff },
	[ADC_CTRL] = { 0x0000, 0x0001, .read_only = 0x0006 },
	[CC_CFG] = { 0x3f00, 0x7f0b, .read_only = 0x0030 },
	[TRIMG_IPCB] = { 0x4000, 0x03ff, 0x03ff }, /* users have seen the reserved ones here and in MEM_STATUS */
	[HR_SCAN0] = { 0x033f, 0x0b7f },
	[HR_SCAN1] = { 0xffff, 0xffff },
	[HR_SCAN2] = { 0x0000, 0x01e7 },
	[SILC_INFO1] = { 0x0001, 0x003f },
	[COMM_CFG] = { 0x0100, 0x7f04, 0x7f00 },
	[BAL_LIST] = { 0x0000, 0xffff },
	[BAL_CTRL] = { 0x0000, 0x0001, .read_only = 0x0006 },
	[BAL_CFG] = { 0x00f8, 0x00ff },
	[BAL_THR] = { 0x0821, 0x1eff },
	[LOCK0] = { 0x0000, 0xff6e, 0xff6e },
	[LOCK1] = { 0x0000, 0x78df, 0x78df },
	[LOCK2] = { 0x0000, 0xefff, 0xefff },
	[LOCK3] = { 0x0000, 0xe7df, 0xe7df },
	[LOCK4] = { 0x0000, 0xfbf7, 0xfbf7 },
	[LOCK5] = { 0x0000, 0x0048, 0x0048 },
	[LOCK6] = { 0x0000, 0xae00, 0xae00 },
	[MEM_STATUS] = { 0x000f },
	[OTP_STORE_CMD] = { .read_only = 0x8000, .self_clearing = 0x0008 },
	[STORE_CMD_ACCESS_CODE] = { 0x0000, 0xffff },
};

/* Table 17, "Lock Register Map". */
static const struct {
	uint8_t lock, bit, address;
	uint16_t fields;
} locks[] = {
	{ LOCK0, 15, FET_MODE, 0x0b00 },
	{ LOCK0, 15, FET_CFG, 0x7e07 },
	{ LOCK0, 14, FET_MODE, 0x1008 },
	{ LOCK0, 13, WDT_CFG, 0xfffd },
	{ LOCK0, 12, PINS_CFG, 0x0161 },
	{ LOCK0, 11, GPIO_CFG, 0x0f77 },
	{ LOCK0, 10, LOAD_CHARGER_CFG, 0x0020 },
	{ LOCK0, 9, LOAD_CHARGER_CFG, 0x0006 },
	{ LOCK0, 8, RGL_CFG, 0x0004 },
	{ LOCK0, 6, STB_CFG, 0x0030 },
	{ LOCK0, 5, STB_CFG, 0x0040 },
	{ LOCK0, 3, ACT_CFG, 0x0200 },
	{ LOCK0, 2, ACT_CFG, 0x0002 },
	{ LOCK0, 1, ACT_CFG, 0x0001 },
	{ LOCK1, 14, HR_SCAN2, 0x01e0 },
	{ LOCK1, 13, HR_SCAN2, 0x0007 },
	{ LOCK1, 12, HR_SCAN1, 0xf000 },
	{ LOCK1, 11, TRIMG_IPCB, 0x03ff },
	{ LOCK1, 7, DIE_CFG, 0x0008 },
	{ LOCK1, 6, DIE_CFG, 0x0002 },
	{ LOCK1, 4, CELLFT_CTRL, 0x0024 },
	{ LOCK1, 3, PACKFT_CTRL, 0x1222 },
	{ LOCK1, 2, SCFT_CTRL, 0x0033 },
	{ LOCK1, 1, OCFT_CTRL, 0x01c7 },
	{ LOCK1, 0, INT0_EN, 0x8000 },
	{ LOCK2, 15, COMM_CFG, 0x7f00 },
	{ LOCK2, 14, COMM_CFG, 0x0004 },
	{ LOCK2, 13, HR_SCAN1, 0x0c00 },
	{ LOCK2, 11, FET_MODE, 0x0011 },
	{ LOCK2, 10, NTC_CFG, 0x8000 },
	{ LOCK2, 9, NTC_CFG, 0x6000 },
	{ LOCK2, 8, NTC_CFG, 0x0400 },
	{ LOCK2, 7, NTC_CFG, 0x0080 },
	{ LOCK2, 6, NTC_CFG, 0x0040 },
	{ LOCK2, 5, NTC_CFG, 0x0020 },
	{ LOCK2, 4, NTC_CFG, 0x0010 },
	{ LOCK2, 3, NTC_CFG, 0x0008 },
	{ LOCK2, 2, NTC_CFG, 0x0004 },
	{ LOCK2, 1, NTC_CFG, 0x0002 },
	{ LOCK2, 0, NTC_CFG, 0x0001 },
	{ LOCK3, 15, CELL_UV, 0x0fff },
	{ LOCK3, 14, CELL_OV, 0x0fff },
	{ LOCK3, 13, NTCC_OTHR_DSG, 0x03ff },
	{ LOCK3, 13, NTCC_UTHR_DSG, 0x03ff },
	{ LOCK3, 13, NTCC_OTHR_CHG, 0x03ff },
	{ LOCK3, 13, NTCC_UTHR_CHG, 0xfbff },
	{ LOCK3, 10, CELLS_CTRL, 0x000f },
	{ LOCK3, 9, SELF_CFG, 0x8000 },
	{ LOCK3, 8, SELF_CFG, 0x4000 },
	{ LOCK3, 7, SELF_CFG, 0x0400 },
	{ LOCK3, 6, SELF_CFG, 0x0200 },
	{ LOCK3, 4, SELF_CFG, 0x0040 },
	{ LOCK3, 3, SELF_CFG, 0x0008 },
	{ LOCK3, 2, SELF_CFG, 0x0004 },
	{ LOCK3, 1, SELF_CFG, 0x0002 },
	{ LOCK3, 0, SELF_CFG, 0x0001 },
	{ LOCK4, 15, DSGSC_CFG, 0x7f3f },
	{ LOCK4, 14, CHGSC_CFG, 0x7f3f },
	{ LOCK4, 13, DSGOC_LIM, 0x3f00 },
	{ LOCK4, 13, DSGOC_DEG, 0x7f00 },
	{ LOCK4, 12, DSGOC_LIM, 0x003f },
	{ LOCK4, 12, DSGOC_DEG, 0x007f },
	{ LOCK4, 11, CHGOC_DEG, 0x7f3f },
	{ LOCK4, 9, FT_REC, 0x1000 },
	{ LOCK4, 8, FT_REC, 0x0400 },
	{ LOCK4, 7, FT_REC, 0x0200 },
	{ LOCK4, 6, FT_REC, 0x0100 },
	{ LOCK4, 5, FT_REC, 0x0080 },
	{ LOCK4, 4, FT_REC, 0x0040 },
	{ LOCK4, 2, FT_REC, 0x0010 },
	{ LOCK4, 1, FT0_CFG, 0x0880 },
	{ LOCK4, 0, FT_REC, 0x0006 },
	{ LOCK5, 6, FT0_CFG, 0x0200 },
	{ LOCK5, 3, FT0_CFG, 0x0020 },
	{ LOCK6, 15, PACKFT_CTRL, 0x0100 },
	{ LOCK6, 13, CELLFT_CTRL, 0x0012 },
	{ LOCK6, 11, BAL_CFG, 0x0004 },
	{ LOCK6, 10, BAL_CFG, 0x0002 },
	{ LOCK6, 9, BAL_CFG, 0x0001 },
};

/* The "functional commands" of the section "Safe Mode". */
static const uint16_t functions[REGISTER_COUNT] = {
	[ACT_CFG] = ACTIVE_CTRL, [SAFE_CFG] = PROTECT_IN_SAFE_CFG,
	[SFT_GO] = OPEN_WIRE_GO, [ADC_CTRL] = TASK_GO,
	[CC_CFG] = CC_EN,	 [BAL_CTRL] = TASK_GO,
};

void mpsim_factory_defaults(struct sim_chips *chip, const struct bus_config *bus)
{
	for (unsigned address = 0; address < REGISTER_COUNT; address++)
		chip->defaults[address] = layout[address].initial;
	chip->defaults[COMM_CFG] = FIELD_PREP(DEVICE_ADD, bus->address) | FIELD_PREP(USE_COMM_CRC, bus->crc);
}

static uint16_t locked_fields(const struct sim_chips *chip, uint8_t address)
{
	uint16_t fields = 0;

	if (address >= LOCK0 && address <= LOCK6)
		return chip->v.reg[address];
	for (size_t i = 0; i < ARRAY_SIZE(locks); i++)
		if (locks[i].address == address && get(chip, locks[i].lock, BIT(locks[i].bit)))
			fields |= locks[i].fields;
	return fields;
}

static void start_store(struct sim_chips *chip)
{
	chip->mtp_commands++;
	if (chip->v.reg[STORE_CMD_ACCESS_CODE] != MTP_ACCESS_CODE) {
		mpsim_violation(chip, "an MTP store was commanded without the access code");
	} else if (chip->v.reg[MEM_STATUS] == (chip->v.reg[MEM_STATUS] | MTP_PAGES)) {
		mpsim_violation(chip, "an MTP store was commanded with no page left");
	} else {
		put(chip, OTP_STORE_CMD, STORE_IN_PROGRESS, 1);
		start_timer(chip, TIMER_STORE, MTP_STORE_US);
	}
}

void mpsim_store_done(struct sim_chips *chip)
{
	put(chip, OTP_STORE_CMD, STORE_IN_PROGRESS, 0);
	if (!has(chip, DEFECT_PROGRAMMING_VOLTAGE))
		return;

	for (unsigned address = 0; address < REGISTER_COUNT; address++)
		chip->defaults[address] ^= (chip->defaults[address] ^ chip->v.reg[address]) & layout[address].mtp;
	put(chip, MEM_STATUS, MTP_PAGES, get(chip, MEM_STATUS, MTP_PAGES) << 1 | 1);
	chip->defaults[MEM_STATUS] = chip->v.reg[MEM_STATUS];
	chip->mtp_stores++;
}

static void run_commands(struct sim_chips *chip, uint8_t address, uint16_t commands)
{
	switch (address) {
	case WDT_RST:
		mpsim_watchdog_feed(chip);
		break;
	case INT0_CLR:
	case INT1_CLR:
		mpsim_interrupts_clear(chip, (uint32_t)commands << (address == INT1_CLR ? 16 : 0));
		break;
	case PACKFT_CTRL:
		if (commands & CELL_DEAD_DET_CLEAR)
			chip->dead_logged = false;
		break;
	case NTC_CLR:
		if (commands & DIE_TEMP_DIG_CLEAR)
			mpsim_interrupts_clear(chip, BIT(INT_DIE));
		if (commands & DIE_TEMP_ANA_CLEAR) {
			chip->overheated_once = false;
			put(chip, RD_NTC_DIE, DIE_TEMP_ANA_EVENT, 0);
		}
		break;
	case FT_CLR:
		chip->v.faults &= ~mpsim_retries_release(chip, commands);
		break;
	case FT_REC:
		chip->v.faults &= ~((commands & DRIVER_FAULT_CLR ? BIT(TRIP_DRIVER) : 0) |
				    (commands & OTP_CRC_CLR ? BIT(TRIP_OTP) : 0) |
				    (commands & RAIL_FAULT_CLR ? BIT(TRIP_3V3) | BIT(TRIP_VDD) : 0));
		break;
	case OTP_STORE_CMD:
		start_store(chip);
		break;
	}
}

static void apply_settings(struct sim_chips *chip, uint8_t address, uint16_t before, uint16_t value)
{
	switch (address) {
	case CELLS_CTRL:
	case COMM_CFG:
		chip->host_unaware = false;
		break;
	case STB_CFG:
		if (FIELD_GET(STBY_MONITOR_CFG, value) == 3)
			mpsim_violation(chip, "STBY_MONITOR_CFG was set to 3");
		break;
	case RGL_CFG:
		put(chip, RGL_CFG, V3P3_SHOFF_STS, FIELD_GET(V3P3_SHDN_EN, value));
		break;
	case GPIO_CFG:
		if (chip->bus == BUS_SPI && !(value & GPIO3_IO))
			mpsim_violation(chip, "GPIO3 was made an output, though it is nCS on SPI");
		break;
	case LOAD_CHARGER_CFG:
		mpsim_detectors_written(chip, before, value);
		break;
	case WDT_CFG:
		mpsim_watchdog_written(chip, before, value);
		break;
	case SFT_GO:
		mpsim_self_test_written(chip, before, value);
		break;
	case ADC_CTRL:
		mpsim_scan_written(chip, before, value);
		break;
	case CC_CFG:
		mpsim_counter_written(chip, before, value);
		break;
	}
}

bool mpsim_write(struct sim_chips *chip, uint8_t address, uint16_t value)
{
	uint16_t before = chip->v.reg[address], writable = layout[address].writable;
	uint16_t commands = value & layout[address].self_clearing;
	uint16_t reserved = value & ~(writable | layout[address].read_only | layout[address].self_clearing);
	bool was_safe = power_state(chip) == MODE_SAFE;

	if (!writable && !layout[address].self_clearing) {
		mpsim_violation(chip, "a read-only or undocumented register was written");
		return false;
	}
	if (reserved & ~before)
		mpsim_violation(chip, "a reserved bit was set");

	/* A 0 leaves a reserved bit as it is ("Lock Register Map"), while the CRC examples show a 1 being kept. */
	writable &= ~locked_fields(chip, address);
	value = (before & ~writable) | (value & writable) | reserved;
	chip->v.reg[address] = value;
	apply_settings(chip, address, before, value | commands);
	if (commands)
		run_commands(chip, address, commands);
	mpsim_settle(chip);
	return was_safe && (value & ~before & functions[address]);
}
