/* A module's identity and its registers. Results and flags are left out, since reading would take them from the scan.
 */
#include <stdio.h>

#include "afe/mc33775a/state.h"

#define FIELDS(...) ((const struct afe_field[]){ __VA_ARGS__, { NULL } })
#define NAMED(name) name, #name

static const struct afe_field events[] = {
	{ "CELL_OV", EVENT_CELL_OV },	   { "CELL_UV0", EVENT_CELL_UV0 },
	{ "CELL_UV1", EVENT_CELL_UV1 },	   { "AIN_LIMITS", GENMASK(10, 3) },
	{ "ALARM_IN", EVENT_ALARM_INPUT }, { "WAKEUP_IN", BIT(12) },
	{ "BALANCING_DONE", BIT(13) },	   { "FAULT", EVENT_SYSTEM_FAULT },
	{ "TPL", WAKEUP_BY_TPL },	   { NULL },
};
static const struct afe_field unit_config[] = { { "MEASEN", MEASEN }, { "PAUSE_10US", PAUSE_LENGTH }, { NULL } };
static const struct afe_field periodic[] = { { "SAMPLES", GENMASK(8, 0) }, { "UPDATE", GENMASK(13, 12) }, { NULL } };
static const struct afe_field pin_config[] = {
	{ "ENABLE", GENMASK(3, 0) },
	{ "MODULE", AIN_MODULE_ENABLE },
	{ "VOID_ON_FAULT", AIN_VOID_ON_FAULT },
	{ "MODES", GENMASK(15, 8) },
	{ NULL },
};
static const struct afe_field unit_status[] = {
	{ "MAY_CAPTURE", GENMASK(5, 0) },
	{ "PERRDY", BIT(8) },
	{ "SYNCRDY", BIT(9) },
	{ "FAULTS", GENMASK(15, 12) },
	{ NULL },
};

static const struct entry {
	uint16_t address;
	const char *name; /* of several, with their number appended */
	const struct afe_field *fields;
	uint8_t count; /* if more than one */
} entries[] = {
	{ NAMED(SYS_CFG_CRC) },
	{ NAMED(SYS_COM_CFG), FIELDS({ "DADD", DADD }, { "CADD", CADD }, { "BUSFW", BUSFW }) },
	{ NAMED(SYS_COM_TO_CFG), FIELDS({ "TIME_10MS", GENMASK(7, 0) }) },
	{ NAMED(SYS_SUPPLY_CFG),
	  FIELDS({ "VAUX", VAUX_WHEN_ACTIVE }, { "VAUX_CYCLIC", VAUX_WHEN_CYCLIC }, { "MATCHING", CURRENT_MATCHING }) },
	{ NAMED(SYS_MODE), FIELDS({ "PREVIOUS", PREVIOUS_MODE }) },
	{ NAMED(SYS_CYC_WAKEUP_CFG), FIELDS({ "PERIOD_100MS", UINT16_MAX }) },
	{ NAMED(SYS_TPL_CFG) },
	{ NAMED(SYS_CLK_SYNC_CTRL) },
	{ NAMED(SYS_VERSION), FIELDS({ "TYPE", VERSION_TYPE }, { "MASK", VERSION_MASK }, { "METAL", VERSION_METAL }) },
	{ SYS_UID_LOW, "SYS_UID", .count = 3 },
	{ SYS_DS_STORAGE0, "SYS_DS_STORAGE", .count = 2 },
	{ NAMED(FEH_CFG_CRC) },
	{ NAMED(FEH_ALARM_CFG), FIELDS({ "IN", ALARM_IN_MODE }, { "IN_LOW_TIME", ALARM_IN_LOW_TIME },
				       { "OUT", ALARM_OUT_MODE }, { "OUT_LOW_TIME", ALARM_OUT_LOW_TIME }) },
	{ NAMED(FEH_ALARM_OUT_CFG), events },
	{ NAMED(FEH_WAKEUP_CFG), events },
	{ NAMED(FEH_MON_BIST_RES) },
	{ NAMED(FEH_GRP_FLT_STAT),
	  FIELDS({ "SUPPLY", BIT(0) }, { "ANALOG", BIT(1) }, { "COM", BIT(2) }, { "MEASUREMENT", BIT(3) }) },
	{ FEH_SUPPLY_FLT_STAT0, "FEH_SUPPLY_FLT_STAT", .count = 2 },
	{ NAMED(FEH_ANA_FLT_STAT), FIELDS({ "BIST", ANALOG_BIST }, { "BALANCING", BIT(1) }, { "FUSE", BIT(2) }) },
	{ NAMED(FEH_COM_FLT_STAT),
	  FIELDS({ "FRAME", BIT(0) }, { "CRC", BIT(1) }, { "FULL", BIT(2) }, { "TIMEOUT", BIT(3) },
		 { "RSPLENERR", BIT(4) }, { "COUNT", COM_ERROR_COUNT }) },
	{ NAMED(FEH_MEAS_FLT_STAT), FIELDS({ "CALIBRATION", MEAS_CALIBRATION }, { "OUT_OF_STEP", BIT(2) }) },
	{ NAMED(FEH_COM_FLT_POR_CFG), FIELDS({ "COMTOEN", COMTOEN }) },
	{ FEH_SUPPLY_FLT_EVT_CFG0, "FEH_FLT_EVT_CFG", .count = 5 },
	{ NAMED(FEH_POR_REASON), FIELDS({ "REASON", POR_REASON }) },
	{ NAMED(GPIO_CFG0), FIELDS({ "INPEN", GPIO_INPUTS }, { "OUTEN", GPIO_OUTPUTS }) },
	{ NAMED(GPIO_CFG1), FIELDS({ "ODEN", GENMASK(7, 0) }) },
	{ NAMED(GPIO_OUT) },
	{ NAMED(GPIO_IN), FIELDS({ "IN", GENMASK(7, 0) }, { "HIGHDET", GENMASK(15, 8) }) },
	{ NAMED(I2C_CFG), FIELDS({ "ENABLE", I2C_ENABLE }, { "FAST", I2C_400_KHZ }) },
	{ NAMED(I2C_STAT), FIELDS({ "PENDING", I2C_PENDING }, { "ACTIVE", BIT(1) }, { "NACK", I2C_NACK }) },
	{ NAMED(BAL_GLOB_CFG),
	  FIELDS({ "BALEN", BALEN }, { "TIMERS", BAL_CHANNEL_TIMERS }, { "UV0_STOP", BAL_STOP_AT_UV0 },
		 { "UV1_STOP", BAL_STOP_AT_UV1 }, { "HOLD", BAL_TEMPERATURE_HOLD }, { "AIN", BAL_TEMPERATURE_PIN }) },
	{ NAMED(BAL_GLOB_TO_TMR) },
	{ NAMED(BAL_CH_CFG) },
	{ NAMED(BAL_PRE_TMR) },
	{ NAMED(BAL_AUTO_DISCHRG_CTRL) },
	{ NAMED(BAL_STAT0) },
	{ NAMED(BAL_STAT1), FIELDS({ "PRE_TIMER", BIT(0) }, { "HELD", BAL_HELD_BY_TEMPERATURE },
				   { "EMERGENCY", BAL_EMERGENCY_DISCHARGE }) },
	{ NAMED(BAL_SWITCH_STAT) },
	{ BAL_TMR_CH0, "BAL_TMR_CH", FIELDS({ "TIME_10S", BAL_TIME }, { "DUTY", BAL_DUTY }), N_CHANNELS },
	{ PRMM + UNIT_CFG, "PRMM_CFG", unit_config },
	{ PRMM + APP_CTRL, "PRMM_APP_CTRL", FIELDS({ "VCOLNUM", OPEN_LOAD_CHANNEL }) },
	{ PRMM + PER_CTRL, "PRMM_PER_CTRL", periodic },
	{ PRMM + CELL_CFG, "PRMM_VC_CFG" },
	{ PRMM + AIN_CFG, "PRMM_AIN_CFG", pin_config },
	{ PRMM + AIN_OL_CFG, "PRMM_AIN_OL_CFG" },
	{ PRMM + VDIV_CFG, "PRMM_VDIV_CFG" },
	{ PRMM + VC_OV_UV_CFG, "PRMM_VC_OV_UV_CFG" },
	{ PRMM + VC_OV_LIMIT, "PRMM_VC_OV_LIMIT" },
	{ PRMM + VC_OV_LIMIT + 1, "PRMM_VC_LIMIT_UV", .count = 2 },
	{ PRMM + AIN_OV_LIMIT0, "PRMM_OV_LIMIT_AIN", .count = PINS_PER_UNIT },
	{ PRMM + AIN_UV_LIMIT0, "PRMM_UV_LIMIT_AIN", .count = PINS_PER_UNIT },
	{ PRMM + CAL_CRC, "PRMM_CAL_CRC" },
	{ PRMM + UNIT_CFG_CRC, "PRMM_CFG_CRC" },
	{ PRMM + MEAS_STAT, "PRMM_MEAS_STAT", unit_status },
	{ SECM + UNIT_CFG, "SECM_CFG", unit_config },
	{ SECM + PER_CTRL, "SECM_PER_CTRL", periodic },
	{ SECM + SYNC_CTRL, "SECM_SYNC_CTRL", FIELDS({ "VBOLNUM", OPEN_LOAD_CHANNEL }) },
	{ SECM + CELL_CFG, "SECM_VB_CFG" },
	{ SECM + AIN_CFG, "SECM_AIN_CFG", pin_config },
	{ SECM + AIN_OL_CFG, "SECM_AIN_OL_CFG" },
	{ SECM + VDIV_CFG, "SECM_VDIV_CFG" },
	{ SECM + CAL_CRC, "SECM_CAL_CRC" },
	{ SECM + UNIT_CFG_CRC, "SECM_CFG_CRC" },
	{ SECM + MEAS_STAT, "SECM_MEAS_STAT", unit_status },
};

static void report_entry(struct report *report, const struct entry *entry, const uint16_t *values)
{
	char name[sizeof(report->rows->name)];

	if (!entry->count)
		afe_report_register(report, entry->address, entry->name, *values, entry->fields);
	for (unsigned i = 0; i < entry->count; i++) {
		snprintf(name, sizeof(name), "%s%u", entry->name, i);
		afe_report_register(report, entry->address + i, name, values[i], entry->fields);
	}
}

int mc33775a_dump(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	uint16_t values[ARRAY_SIZE(entries)][N_CHANNELS];
	int r = mc33775a_begin(afe, module, error);

	if (r < 0)
		return r;

	for (size_t i = 0; i < ARRAY_SIZE(entries); i++)
		mc33775a_link_read(&afe->link, device_of(module), entries[i].address, values[i],
				   MAX(entries[i].count, 1));
	r = mc33775a_finish(afe, module, error);
	for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(entries); i++)
		report_entry(report, &entries[i], values[i]);
	return r;
}

int mc33775a_identity(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	uint16_t version, id[3];
	char text[sizeof(report->rows->value)];
	int r = mc33775a_begin(afe, module, error);

	if (r < 0)
		return r;

	mc33775a_link_read(&afe->link, device_of(module), SYS_VERSION, &version, 1);
	mc33775a_link_read(&afe->link, device_of(module), SYS_UID_LOW, id, ARRAY_SIZE(id));
	r = mc33775a_finish(afe, module, error);
	if (r < 0)
		return r;

	snprintf(text, sizeof(text), "%04X%04X%04X", id[2], id[1], id[0]);
	report_add(report, "unique ID", text, "48 bits");
	snprintf(text, sizeof(text), "0x%04X", version);
	report_add(report, "version", text, "type %u, mask revision %u, metal revision %u",
		   FIELD_GET(VERSION_TYPE, version), FIELD_GET(VERSION_MASK, version),
		   FIELD_GET(VERSION_METAL, version));
	return 0;
}
