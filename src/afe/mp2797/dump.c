/* The decoded register dump. Reading changes nothing on this chip. */
#include <stdio.h>

#include "afe/mp2797/state.h"

#define FIELDS(...) ((const struct afe_field[]){ __VA_ARGS__, { NULL } })
#define FIELD(name) \
	{ \
#name, name \
	}

static const struct afe_field interrupts0[] = {
	{ "CELL_OV", INT_CELL_OV },   { "CELL_UV", INT_CELL_UV },     { "VTOP_UV", INT_VTOP_UV },
	{ "VTOP_OV", INT_VTOP_OV },   { "OVER_CURR", INT_OVER_CURR }, { "SHORT_CURR", INT_SHORT_CURR },
	{ "NTC_COLD", INT_NTC_COLD }, { "NTC_HOT", INT_NTC_HOT },     { NULL },
};

static const struct afe_field interrupts1[] = {
	{ "REGIN", INT_REGIN >> 16 },
	{ "3V3", INT_3V3 >> 16 },
	{ "VDD", INT_VDD >> 16 },
	{ "CELL_DEAD", INT_CELL_DEAD >> 16 },
	{ "DIE_TEMP", INT_DIE_TEMP >> 16 },
	{ "PCB_HOT", INT_PCB_HOT >> 16 },
	{ "SELF_TEST", INT_SELF_TEST >> 16 },
	{ "FET_DRIVER", INT_FET_DRIVER >> 16 },
	{ NULL },
};

static const struct afe_field comparator[] = {
	{ "LIM", GENMASK(4, 0) }, { "RNG", CURRENT_LIM_RNG }, { "DG", CURRENT_DGL }, { NULL }
};
static const struct afe_field cell_limit[] = { FIELD(CELL_LIMIT), FIELD(CELL_DG), { NULL } };
static const struct afe_field pack_limit[] = { FIELD(VTOP_LIMIT), FIELD(VTOP_DG), { NULL } };
static const struct afe_field monitor[] = { { "VALUE", MONITOR_VALUE }, { NULL } };
static const struct afe_field with_hysteresis[] = { { "VALUE", MONITOR_VALUE },
						    { "HYST", TEMPERATURE_HYST },
						    { NULL } };
static const struct afe_field reading[] = { { "VALUE", READING }, { NULL } };
static const struct afe_field memory_crc[] = { { "CRC_ERROR", MEMORY_CRC_ERROR }, { NULL } };

#define NAMED(name) REG_##name, #name

static const struct dumped {
	uint8_t reg;
	const char *name;
	const struct afe_field *fields;
} dumped[] = {
	{ NAMED(CELLS_CTRL), FIELDS(FIELD(CELL_S_CTRL)) },
	{ NAMED(PWR_STATUS), FIELDS(FIELD(PWR_STATE), FIELD(PACK_DISCHARGING), FIELD(PACK_CHARGING)) },
	{ NAMED(STB_STATUS), FIELDS({ "STBY_STATE", BIT(0) }, FIELD(PACKP_COMP_STS)) },
	{ NAMED(LOAD_CHARGER_STATUS),
	  FIELDS({ "LD_IN", DETECTOR_PLUGGED_IN }, { "CHG_IN", DETECTOR_PLUGGED_IN << 1 }) },
	{ NAMED(ACT_CFG), FIELDS(FIELD(FET_SRC_PINS), FIELD(FET_CFG_DIRECT), FIELD(ACTIVE_DSG), FIELD(ACTIVE_CHG),
				 FIELD(FT_STATE_SEL_LEVEL)) },
	{ NAMED(STB_CFG), FIELDS(FIELD(STBY_STATE_EN), FIELD(STBY_CUR_TH), FIELD(STBY_HYS), FIELD(STBY_MONITOR_CFG),
				 FIELD(STBY_PFET_EN)) },
	{ NAMED(SAFE_CFG), FIELDS(FIELD(PROTECT_IN_SAFE_CFG), FIELD(SAFE_SCOC_EN), FIELD(ACTIVE_MONITOR_CFG)) },
	{ NAMED(RGL_CFG), FIELDS(FIELD(V3P3_SHDN_EN)) },
	{ NAMED(LOAD_CHARGER_CFG),
	  FIELDS(FIELD(CH_PLUGIN_DET_EN), FIELD(LD_PLUGIN_DET_EN), FIELD(CH_CONN_P_SBY), FIELD(PACKP_CMP_EN)) },
	{ NAMED(GPIO_STATUS),
	  FIELDS({ "GPIO1", BIT(0) }, { "GPIO2", BIT(1) }, { "GPIO3", BIT(2) }, { "GPIOHV1", BIT(3) }) },
	{ NAMED(GPIO_OUT), FIELDS({ "LEVELS", GENMASK(3, 0) }, FIELD(GPIOHV1_HZ)) },
	{ NAMED(GPIO_CFG), FIELDS({ "GPIO1", GENMASK(2, 0) }, { "GPIO2", GENMASK(6, 4) }, { "GPIO3", GENMASK(10, 8) },
				  FIELD(GPIO3_FSEL)) },
	{ NAMED(PINS_CFG), FIELDS(FIELD(ALERT_POL_HIGH), FIELD(WDT_RPT), FIELD(WDT_RST_EN), FIELD(GPIO_LV_CFG),
				  FIELD(GPIO1_HV_CFG_INPUT)) },
	{ 0x0E, "WDT_STATUS", FIELDS({ "WDT_BARKED", BIT(0) }, { "WDT_BITE", BIT(1) }) },
	{ NAMED(WDT_CFG), FIELDS(FIELD(WDT_COM_CTRL), FIELD(WDT_BARK_CFG), FIELD(WDT_BITE_CFG)) },
	{ NAMED(FET_STATUS), FIELDS(FIELD(CHG_DRV), FIELD(DSG_DRV), FIELD(SBYDSG_DRV), { "FET_TIMEOUT", BIT(3) },
				    { "TRANS", GENMASK(10, 8) }, { "CP_STS", BIT(11) }) },
	{ NAMED(FET_CTRL), FIELDS(FIELD(P_FET_MAN_CTRL)) },
	{ NAMED(FET_MODE),
	  FIELDS(FIELD(DSG_SOFTON_EN), FIELD(FET_ON_RUN_SC_DET_EN), FIELD(CHG_SOFTON_EN), FIELD(TURNON_TIMEOUT),
		 FIELD(TURNON_TIMEOUT_FAULT), FIELD(CHG_SOFTON_OC_LIM), FIELD(P_FET_MANUAL)) },
	{ NAMED(FET_CFG), FIELDS(FIELD(DSG_SOFTON_DV), FIELD(STBY_SC_CUR_TH), FIELD(RAMP_UP_SC_GF),
				 FIELD(CHG_SOFTON_PUP), FIELD(FET_DRV_LVL)) },
	{ NAMED(RD_INT0), interrupts0 },
	{ NAMED(RD_INT1), interrupts1 },
	{ NAMED(INT0_EN), interrupts0 },
	{ NAMED(INT1_EN), interrupts1 },
	{ NAMED(INT_TYPE0) },
	{ NAMED(INT_TYPE1) },
	{ NAMED(INT_TYPE2) },
	{ NAMED(MASK_INT0) },
	{ NAMED(MASK_INT1) },
	{ 0x20, "OC_STATUS", FIELDS({ "LATCHED", GENMASK(2, 0) }, { "RT_STS", GENMASK(10, 8) }) },
	{ NAMED(OCFT_CTRL),
	  FIELDS({ "EN_CTRL", GENMASK(2, 0) }, { "INT_EN", GENMASK(5, 3) }, { "FAULT_EN", GENMASK(8, 6) }) },
	{ NAMED(DSGOC_LIM), FIELDS({ "OC1_LIM", GENMASK(4, 0) }, { "OC1_RNG", BIT(5) }, { "OC2_LIM", GENMASK(12, 8) },
				   { "OC2_RNG", BIT(13) }) },
	{ NAMED(DSGOC_DEG), FIELDS({ "OC1_DGL", GENMASK(5, 0) }, { "OC1_RNG", BIT(6) }, { "OC2_DGL", GENMASK(13, 8) },
				   { "OC2_RNG", BIT(14) }) },
	{ NAMED(CHGOC_DEG),
	  FIELDS({ "LIM", GENMASK(4, 0) }, { "RNG", BIT(5) }, { "DG", GENMASK(13, 8) }, { "DGL_RNG", BIT(14) }) },
	{ 0x27, "SC_STATUS", FIELDS({ "LATCHED", GENMASK(1, 0) }, { "RT_STS", GENMASK(9, 8) }) },
	{ NAMED(SCFT_CTRL),
	  FIELDS({ "EN_CTRL", GENMASK(1, 0) }, { "INT_EN", GENMASK(3, 2) }, { "FAULT_EN", GENMASK(5, 4) }) },
	{ NAMED(DSGSC_CFG), comparator },
	{ NAMED(CHGSC_CFG), comparator },
	{ NAMED(RD_CELL_UV) },
	{ NAMED(RD_CELL_OV) },
	{ 0x2F, "RD_CELL_MSMT" },
	{ NAMED(RD_CELL_DEAD) },
	{ NAMED(CELL_MSMT_STS),
	  FIELDS({ "DELTA", MONITOR_VALUE }, { "LOWER", GENMASK(13, 10) }, FIELD(CELL_MSMT_RT_STS)) },
	{ NAMED(PACKFT_CTRL), FIELDS(FIELD(VTOP_UV_EN), FIELD(VTOP_UV_FAULT_EN), FIELD(VTOP_OV_EN),
				     FIELD(VTOP_OV_FAULT_EN), FIELD(CELL_DEAD_EN), FIELD(CELL_DEAD_FAULT_EN),
				     FIELD(CELL_MSMT_EN), FIELD(CELL_MSMT_FAULT_EN), FIELD(CELL_DEAD_LOG_STS)) },
	{ NAMED(CELLFT_CTRL),
	  FIELDS(FIELD(CELL_UV_EN), FIELD(CELL_UV_FAULT_EN), FIELD(CELL_OV_EN), FIELD(CELL_OV_FAULT_EN)) },
	{ NAMED(CELL_HYST), FIELDS(FIELD(CELL_UV_HYST), FIELD(CELL_OV_HYST)) },
	{ NAMED(PACK_UV_OV),
	  FIELDS(FIELD(VTOP_UV_RT_STS), FIELD(VTOP_UV_HYST), FIELD(VTOP_OV_RT_STS), FIELD(VTOP_OV_HYST)) },
	{ NAMED(CELL_UV), cell_limit },
	{ NAMED(CELL_OV), cell_limit },
	{ NAMED(PACK_UV), pack_limit },
	{ NAMED(PACK_OV), pack_limit },
	{ NAMED(CELL_DEAD_THR), FIELDS(FIELD(CELL_DEAD_LIMIT), FIELD(CELL_DEAD_DGL_N)) },
	{ NAMED(CELL_MSMT), FIELDS(FIELD(MSMT_TH), FIELD(CELL_MSMT_DGL_N)) },
	{ NAMED(RD_NTC_DIE), FIELDS(FIELD(NTC_PCB_HOT_STS), FIELD(DIE_TEMP_DIG_RT_STS), FIELD(DIE_TEMP_ANA_EVENT)) },
	{ NAMED(RD_V_NTC4_LR), FIELDS({ "VALUE", MONITOR_VALUE }, { "COLD_RT_STS", NTC_CELL_RT_STS }) },
	{ NAMED(RD_V_NTC3_LR), FIELDS({ "VALUE", MONITOR_VALUE }, { "HOT_RT_STS", NTC_CELL_RT_STS }) },
	{ 0x41, "RD_V_NTC2_LR", monitor },
	{ 0x42, "RD_V_NTC1_LR", monitor },
	{ 0x43, "RD_T_DIE", monitor },
	{ NAMED(DIE_CFG), FIELDS(FIELD(DIE_TEMP_DIG_EN), FIELD(DIE_TEMP_DIG_FAULT_EN)) },
	{ NAMED(NTC_CFG), FIELDS(FIELD(NTC_PINS), FIELD(NTCB_DYNAMIC_ON), FIELD(NTC_CELL_HOT_FAULT_EN),
				 FIELD(NTC_CELL_COLD_FAULT_EN), FIELD(PCB_MNTR_FAULT_EN)) },
	{ NAMED(NTCC_OTHR_DSG), monitor },
	{ NAMED(NTCC_UTHR_DSG), monitor },
	{ NAMED(NTCC_OTHR_CHG), monitor },
	{ NAMED(NTCC_UTHR_CHG), with_hysteresis },
	{ NAMED(NTCM_OTHR), with_hysteresis },
	{ NAMED(DIE_OT), with_hysteresis },
	{ NAMED(SELF_STS),
	  FIELDS(FIELD(SELF_TEST_STS), FIELD(REGIN_STS), FIELD(V3P3_STS), FIELD(VDD_STS), FIELD(OTP_CRC_OUTCOME)) },
	{ NAMED(RD_VA1P8), monitor },
	{ NAMED(RD_VA3P3), monitor },
	{ NAMED(RD_VA5), monitor },
	{ NAMED(RD_VASELF), monitor },
	{ NAMED(SFT_GO),
	  FIELDS(FIELD(OTP_CRC_DO), FIELD(OPEN_WIRE_GO), FIELD(OPEN_WIRE_DONE_STS), FIELD(OPEN_WIRE_ERR_STS)) },
	{ NAMED(SELF_CFG), FIELDS(FIELD(RAIL_AND_ADC_CHECKS), FIELD(OTP_CRC_EN), FIELD(OPEN_WIRE_FAULT_EN),
				  FIELD(V3P3_VDD_FAULT_EN), FIELD(OTP_FAULT_EN)) },
	{ NAMED(OPEN_CFG), FIELDS(FIELD(OPW_CHECK_LEN), FIELD(OPW_CHECK_TH)) },
	{ NAMED(FT_STS1), FIELDS(FIELD(FT_CELL_UV), FIELD(FT_CELL_OV), FIELD(FT_CELL_DEAD), FIELD(FT_CELL_MSMT),
				 FIELD(FT_OPEN_WIRE), FIELD(FT_VTOP_UV), FIELD(FT_VTOP_OV), FIELD(FT_PCB_HOT),
				 FIELD(FT_NTC_HOT), FIELD(FT_NTC_COLD), FIELD(FT_OC1_DCHG), FIELD(FT_OC2_DCHG),
				 FIELD(FT_OC_CHG), FIELD(FT_SC_DCHG), FIELD(FT_SC_CHG), FIELD(FT_DIE_TEMP)) },
	{ NAMED(FT_STS2), FIELDS({ "OTP_CRC", FT_OTP_CRC >> 16 }, { "3V3", FT_3V3 >> 16 }, { "VDD", FT_VDD >> 16 },
				 { "DRIVER", FT_DRIVER >> 16 }, { "RECOVERY_FAILED", GENMASK(12, 9) }) },
	{ NAMED(FT_REC) },
	{ NAMED(FT0_CFG), FIELDS(FIELD(NTC_STBY_MODES), FIELD(CELL_UV_REC), FIELD(CELL_OV_REC)) },
	{ NAMED(FT1_CFG), FIELDS(FIELD(SCOC_DET_TIME)) },
	{ NAMED(RD_CCACCQL) },
	{ NAMED(RD_CCACCQH), FIELDS(FIELD(CC_ACC_MSBS)) },
	{ NAMED(RD_VPACKP), reading },
	{ NAMED(RD_VTOP), reading },
	{ NAMED(RD_ITOP) },
	{ NAMED(RD_TDIE), reading },
	{ NAMED(CC_STS), FIELDS(FIELD(CC_RUNNING)) },
	{ 0x98, "ADC_STS", FIELDS({ "FSM_STS", GENMASK(9, 8) }, { "INT_SCHEDULER", GENMASK(12, 11) }) },
	{ NAMED(ADC_CTRL), FIELDS(FIELD(ADC_SCAN_GO), FIELD(SCAN_DONE_STS), FIELD(SCAN_ERROR_STS)) },
	{ NAMED(CC_CFG), FIELDS(FIELD(CC_EN), FIELD(CC_EN_SAFE), FIELD(CC_DONE), FIELD(CC_ERROR_STS), FIELD(CC_INT_CNT),
				FIELD(CC_B2B_ACC_CTRL)) },
	{ NAMED(TRIMG_IPCB), FIELDS(FIELD(I_PCB_GAIN_VALUE)) },
	{ NAMED(HR_SCAN0), FIELDS(FIELD(SCAN_LDOS_EN), FIELD(CELL_1K_COMP)) },
	{ NAMED(HR_SCAN1) },
	{ NAMED(HR_SCAN2), FIELDS({ "GPIOS", GENMASK(2, 0) }, { "NTCS", GENMASK(8, 5) }) },
	{ NAMED(COMM_CFG), FIELDS(FIELD(USE_COMM_CRC), FIELD(DEVICE_ADD)) },
	{ NAMED(BAL_STS), FIELDS(FIELD(BALANCING_ACTIVE), { "SKIPPED", GENMASK(10, 7) }) },
	{ NAMED(BAL_LIST) },
	{ NAMED(BAL_CTRL), FIELDS(FIELD(BALANCE_GO), FIELD(BAL_DONE_STS), FIELD(BAL_ERROR_STS)) },
	{ NAMED(BAL_CFG), FIELDS({ "MODE", GENMASK(1, 0) }, FIELD(AUTO_BAL_ALWAYS), FIELD(BAL_REPETITION)) },
	{ NAMED(MEM_STATUS), FIELDS(FIELD(NVM_STATUS)) },
	{ NAMED(OTP_CRC_STATUS), memory_crc },
	{ NAMED(NVM_CRC_STATUS), memory_crc },
};

int mp2797_registers(struct afe *afe, UNUSED size_t module, struct report *report, struct error *error)
{
	uint8_t regs[ARRAY_SIZE(dumped)];

	for (size_t i = 0; i < ARRAY_SIZE(dumped); i++)
		regs[i] = dumped[i].reg;

	int r = mp2797_read_list(&afe->link, regs, ARRAY_SIZE(regs));

	for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(dumped); i++)
		afe_report_register(report, regs[i], dumped[i].name, afe->link.regs[regs[i]], dumped[i].fields);
	return mp2797_explain(afe, r, error);
}

/* The chip has neither a serial number nor an ID register. */
int mp2797_identity(struct afe *afe, UNUSED size_t module, struct report *report, struct error *error)
{
	int r = mp2797_read(&afe->link, REG_COMM_CFG);
	unsigned config = afe->link.regs[REG_COMM_CFG];
	char address[8];

	if (r < 0)
		return mp2797_explain(afe, r, error);

	snprintf(address, sizeof(address), "0x%02X", FIELD_GET(DEVICE_ADD, config));
	report_add(report, "address", address, "on %s", afe->link.spi ? "SPI" : "I2C");
	report_add(report, "crc", config & USE_COMM_CRC ? "on" : "off", "results are read %s",
		   afe->bursts ? "in one burst" : "a word at a time");
	return 0;
}
