/* Every register by its name, with its fields. */
#include <stdio.h>

#include "afe/mc3377xc/device.h"

#define FIELDS(...) ((const struct afe_field[]){ __VA_ARGS__, { NULL } })

static const struct afe_field result[] = { { "DATA_RDY", MEAS_DATA_RDY }, { "VALUE", MEAS_VALUE }, { NULL } };
static const struct afe_field cell_limits[] = { { "OV_TH", TH_CT_OV }, { "UV_TH", TH_CT_UV }, { NULL } };
static const struct afe_field channels[] = { { "CHANNELS", ALL_CHANNELS }, { NULL } };

static const struct afe_field fault1[] = {
	{ "POR", FAULT1_POR },
	{ "RESET", FAULT1_RESET },
	{ "COM_ERR_OVR", FAULT1_COM_ERR_OVR },
	{ "VPWR_OV", FAULT1_VPWR_OV },
	{ "VPWR_LV", FAULT1_VPWR_LV },
	{ "COM_LOSS", FAULT1_COM_LOSS },
	{ "COM_ERR", FAULT1_COM_ERR },
	{ "CSB_WUP", FAULT1_CSB_WUP },
	{ "GPIO0_WUP", FAULT1_GPIO0_WUP },
	{ "I2C_ERR", FAULT1_I2C_ERR },
	{ "IS_OL", FAULT1_IS_OL },
	{ "IS_OC", FAULT1_IS_OC },
	{ "AN_OT", FAULT1_AN_OT },
	{ "AN_UT", FAULT1_AN_UT },
	{ "CT_OV", FAULT1_CT_OV },
	{ "CT_UV", FAULT1_CT_UV },
	{ NULL },
};

static const struct afe_field fault2[] = {
	{ "VCOM_OV", FAULT2_VCOM_OV },
	{ "VCOM_UV", FAULT2_VCOM_UV },
	{ "VANA_OV", FAULT2_VANA_OV },
	{ "VANA_UV", FAULT2_VANA_UV },
	{ "ADC1_B", FAULT2_ADC1_B },
	{ "ADC1_A", FAULT2_ADC1_A },
	{ "GND_LOSS", FAULT2_GND_LOSS },
	{ "IC_TSD", FAULT2_IC_TSD },
	{ "IDLE_MODE", FAULT2_IDLE_MODE },
	{ "AN_OPEN", FAULT2_AN_OPEN },
	{ "GPIO_SHORT", FAULT2_GPIO_SHORT },
	{ "CB_SHORT", FAULT2_CB_SHORT },
	{ "CB_OPEN", FAULT2_CB_OPEN },
	{ "OSC_ERR", FAULT2_OSC_ERR },
	{ "DED_ERR", FAULT2_DED_ERR },
	{ "FUSE_ERR", FAULT2_FUSE_ERR },
	{ NULL },
};

static const struct afe_field fault3[] = {
	{ "CC_OVR", FAULT3_CC_OVR },
	{ "DIAG_TO", FAULT3_DIAG_TO },
	{ "VCP_UV_OR_EOT_CB14", FAULT3_VCP_UV },
	{ "EOT_CB", GENMASK(12, 0) },
	{ NULL },
};

/* A register that is repeated has its number between `name` and `suffix`. */
enum repetition { ONCE, CHANNELS_UPWARDS, CHANNELS_DOWNWARDS, PINS_DOWNWARDS };

static const struct entry {
	uint8_t address; /* of the first channel or pin */
	const char *name;
	const struct afe_field *fields;
	enum repetition repetition;
	const char *suffix;
} entries[] = {
	{ REG_INIT, "INIT",
	  FIELDS({ "BUS_FW", INIT_BUS_FW }, { "TPL1_TX_TERM", INIT_TPL1_TX_TERM },
		 { "TPL2_TX_TERM", INIT_TPL2_TX_TERM }, { "CID", INIT_CID }) },
	{ REG_SYS_CFG1, "SYS_CFG1",
	  FIELDS({ "CYCLIC_TIMER", CFG1_CYCLIC_TIMER }, { "DIAG_TIMEOUT", CFG1_DIAG_TIMEOUT },
		 { "I_MEAS_EN", CFG1_I_MEAS_EN }, { "CB_DRVEN", CFG1_CB_DRVEN }, { "DIAG_ST", CFG1_GO2DIAG },
		 { "CB_MANUAL_PAUSE", CFG1_CB_MANUAL_PAUSE }, { "FAULT_WAVE", CFG1_FAULT_WAVE },
		 { "WAVE_DC", CFG1_WAVE_DC }) },
	{ REG_SYS_CFG2, "SYS_CFG2",
	  FIELDS({ "PREVIOUS_STATE", CFG2_PREVIOUS_STATE }, { "FLT_RST_CFG", CFG2_FLT_RST_CFG },
		 { "TIMEOUT_COMM", CFG2_TIMEOUT_COMM }, { "VPRE_UV", CFG2_VPRE_UV }, { "NUMB_ODD", CFG2_NUMB_ODD },
		 { "HAMM_ENCOD", CFG2_HAMM_ENCOD }) },
	{ REG_SYS_DIAG, "SYS_DIAG" },
	{ REG_ADC_CFG, "ADC_CFG",
	  FIELDS({ "AVG", ADC_AVG }, { "EOC_N", ADC_SOC }, { "PGA_GAIN_S", ADC_PGA_GAIN },
		 { "ADC1_A_DEF", ADC_ADC1_A_DEF }, { "ADC1_B_DEF", ADC_ADC1_B_DEF }, { "ADC2_DEF", ADC_ADC2_DEF }) },
	{ REG_ADC2_OFFSET_COMP, "ADC2_OFFSET_COMP",
	  FIELDS({ "CC_RST_CFG", OFFSET_CC_RST_CFG }, { "FREE_CNT", OFFSET_FREE_CNT }, { "CC_FLAGS", OFFSET_CC_FLAGS },
		 { "ALLCBOFF_ON_SHORT", OFFSET_ALLCBOFF }, { "OFFSET", OFFSET_VALUE }) },
	{ REG_OV_UV_EN, "OV_UV_EN", FIELDS({ "COMMON_TH", OV_UV_COMMON }, { "CHANNELS", ALL_CHANNELS }) },
	{ REG_CELL_OV_FLT, "CELL_OV_FLT", channels },
	{ REG_CELL_UV_FLT, "CELL_UV_FLT", channels },
	{ REG_TPL_CFG, "TPL_CFG" },
	{ REG_CB1_CFG, "CB", FIELDS({ "STS", CB_EN }, { "TIMER", CB_TIMER }), CHANNELS_UPWARDS, "_CFG" },
	{ REG_CB_OPEN_FLT, "CB_OPEN_FLT", channels },
	{ REG_CB_SHORT_FLT, "CB_SHORT_FLT", channels },
	{ REG_CB_DRV_STS, "CB_DRV_STS", channels },
	{ REG_GPIO_CFG1, "GPIO_CFG1",
	  FIELDS({ "GPIO6", GPIO_MODE(6) }, { "GPIO5", GPIO_MODE(5) }, { "GPIO4", GPIO_MODE(4) },
		 { "GPIO3", GPIO_MODE(3) }, { "GPIO2", GPIO_MODE(2) }, { "GPIO1", GPIO_MODE(1) },
		 { "GPIO0", GPIO_MODE(0) }) },
	{ REG_GPIO_CFG2, "GPIO_CFG2",
	  FIELDS({ "GPIO2_SOC", GPIO2_SOC }, { "GPIO0_WU", GPIO0_WU }, { "GPIO0_FLT_ACT", GPIO0_FLT_ACT },
		 { "DR", ALL_PINS }) },
	{ REG_GPIO_STS, "GPIO_STS", FIELDS({ "H", UPPER_PINS }, { "ST", ALL_PINS }) },
	{ REG_AN_OT_UT_FLT, "AN_OT_UT_FLT", FIELDS({ "OT", UPPER_PINS }, { "UT", ALL_PINS }) },
	{ REG_GPIO_SHORT_AN_OPEN, "GPIO_SHORT_ANx_OPEN_STS", FIELDS({ "SH", UPPER_PINS }, { "OPEN", ALL_PINS }) },
	{ REG_I_STATUS, "I_STATUS", FIELDS({ "PGA_DAC", GENMASK(15, 8) }) },
	{ REG_COM_STATUS, "COM_STATUS", FIELDS({ "COM_ERR_COUNT", COM_ERR_COUNT }) },
	{ REG_FAULT1, "FAULT1_STATUS", fault1 },
	{ REG_FAULT2, "FAULT2_STATUS", fault2 },
	{ REG_FAULT3, "FAULT3_STATUS", fault3 },
	{ REG_FAULT_MASK1, "FAULT_MASK1", fault1 },
	{ REG_FAULT_MASK2, "FAULT_MASK2", fault2 },
	{ REG_FAULT_MASK3, "FAULT_MASK3", fault3 },
	{ REG_WAKEUP_MASK1, "WAKEUP_MASK1", fault1 },
	{ REG_WAKEUP_MASK2, "WAKEUP_MASK2", fault2 },
	{ REG_WAKEUP_MASK3, "WAKEUP_MASK3", fault3 },
	{ REG_CC_NB_SAMPLES, "CC_NB_SAMPLES" },
	{ REG_COULOMB_CNT1, "COULOMB_CNT1" },
	{ REG_COULOMB_CNT2, "COULOMB_CNT2" },
	{ REG_MEAS_ISENSE1, "MEAS_ISENSE1", result },
	{ REG_MEAS_ISENSE2, "MEAS_ISENSE2",
	  FIELDS({ "DATA_RDY", MEAS_DATA_RDY }, { "PGA_GAIN", ISENSE2_PGA_GAIN }, { "ADC2_SAT", ISENSE2_ADC2_SAT },
		 { "PGA_GCHANGE", ISENSE2_PGA_GCHANGE }, { "MEAS_I_LSB", ISENSE2_LSB }) },
	{ REG_MEAS_STACK, "MEAS_STACK", result },
	{ REG_MEAS_CELL1, "MEAS_CELL", result, CHANNELS_DOWNWARDS, "" },
	{ REG_MEAS_AN0, "MEAS_AN", result, PINS_DOWNWARDS, "" },
	{ REG_MEAS_IC_TEMP, "MEAS_IC_TEMP", result },
	{ REG_MEAS_VBG_ADC1A, "MEAS_VBG_DIAG_ADC1A", result },
	{ REG_MEAS_VBG_ADC1B, "MEAS_VBG_DIAG_ADC1B", result },
	{ REG_TH_ALL_CT, "TH_ALL_CT", cell_limits },
	{ REG_TH_CT1, "TH_CT", cell_limits, CHANNELS_DOWNWARDS, "" },
	{ REG_TH_AN0_OT, "TH_AN", NULL, PINS_DOWNWARDS, "_OT" },
	{ REG_TH_AN0_UT, "TH_AN", NULL, PINS_DOWNWARDS, "_UT" },
	{ REG_TH_ISENSE_OC, "TH_ISENSE_OC" },
	{ REG_TH_COULOMB_MSB, "TH_COULOMB_CNT_MSB" },
	{ REG_TH_COULOMB_LSB, "TH_COULOMB_CNT_LSB" },
	{ REG_SILICON_REV, "SILICON_REV", FIELDS({ "FREV", REV_FREV }, { "MREV", REV_MREV }) },
	{ REG_EEPROM_CTRL, "EEPROM_CTRL",
	  FIELDS({ "BUSY", EEPROM_BUSY }, { "ERROR", EEPROM_ERROR }, { "READ_DATA", EEPROM_DATA }) },
	{ REG_DED_ENCODE1, "DED_ENCODE1" },
	{ REG_DED_ENCODE2, "DED_ENCODE2" },
	{ REG_FUSE_MIRROR_DATA, "FUSE_MIRROR_DATA" },
	{ REG_FUSE_MIRROR_CNTL, "FUSE_MIRROR_CNTL", FIELDS({ "SEC_ERR", FUSE_SEC_ERR }, { "FMR_ADDR", FUSE_ADDRESS }) },
};

static void report_repeated(const struct afe *afe, const struct device *device, const struct entry *entry,
			    struct report *report)
{
	bool pins = entry->repetition == PINS_DOWNWARDS, upwards = entry->repetition == CHANNELS_UPWARDS;
	unsigned count = pins ? N_PINS : afe->n_channels;
	char name[24];

	for (unsigned i = 0; i < count; i++) {
		unsigned index = upwards ? i : count - 1 - i;
		unsigned address = upwards ? entry->address + index : entry->address - index;

		snprintf(name, sizeof(name), "%s%u%s", entry->name, pins ? index : index + 1, entry->suffix);
		afe_report_register(report, address, name, (uint16_t)reg(device, address), entry->fields);
	}
}

void mc3377xc_dump_registers(struct afe *afe, struct device *device, struct report *report)
{
	if (!mc3377xc_fetch(afe, device, REG_INIT, N_REGISTERS - REG_INIT))
		return;

	for (const struct entry *entry = entries; entry < entries + ARRAY_SIZE(entries); entry++)
		if (entry->repetition == ONCE)
			afe_report_register(report, entry->address, entry->name, (uint16_t)reg(device, entry->address),
					    entry->fields);
		else
			report_repeated(afe, device, entry, report);
}
