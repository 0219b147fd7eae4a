/* The registers that the driver uses, by their names in the data sheet's "Register Map" (rev. 1.0). */
#pragma once

#include "bmsd/base.h"

#define REG_COUNT 0x100
#define WHOLE_WORD 0xFFFF

/* Cell Configuration, IC State Control */
#define REG_CELLS_CTRL 0x00
#define CELL_S_CTRL GENMASK(3, 0)
#define REG_PWR_STATUS 0x01
#define PWR_STATE GENMASK(4, 0)
#define PWR_STATE_STANDBY BIT(1)
#define PACK_DISCHARGING BIT(7)
#define PACK_CHARGING BIT(9)
#define REG_STB_STATUS 0x02
#define PACKP_COMP_STS GENMASK(10, 8)
#define REG_LOAD_CHARGER_STATUS 0x03
/* For the load; the charger's bits are one higher. */
#define DETECTOR_ENABLED BIT(0)
#define DETECTOR_ENGAGED BIT(4)
#define DETECTOR_FAILED BIT(12)
#define DETECTOR_PLUGGED_IN BIT(14)
#define REG_ACT_CFG 0x05
#define FET_SRC_PINS BIT(0)
#define FET_CFG_DIRECT BIT(1)
#define ACTIVE_DSG BIT(3)
#define ACTIVE_CHG BIT(4)
#define ACTIVE_CTRL (ACTIVE_DSG | ACTIVE_CHG)
#define FT_STATE_SEL_LEVEL BIT(9)
#define REG_STB_CFG 0x06
#define STBY_STATE_EN BIT(0)
#define STBY_CUR_TH GENMASK(2, 1)
#define STBY_HYS BIT(3)
#define STBY_MONITOR_CFG GENMASK(5, 4)
#define STBY_PFET_EN BIT(6)
#define REG_SAFE_CFG 0x07
#define PROTECT_IN_SAFE_CFG BIT(0)
#define SAFE_SCOC_EN BIT(1)
#define ACTIVE_MONITOR_CFG BIT(3)
#define MONITOR_PERIOD_MS 254 /* with both MONITOR_CFG fields at 0 */
#define REG_RGL_CFG 0x08
#define V3P3_SHDN_EN BIT(2)
#define REG_LOAD_CHARGER_CFG 0x09
#define CHG_LD_CLR BIT(0)
#define CH_PLUGIN_DET_EN BIT(1)
#define LD_PLUGIN_DET_EN BIT(2)
#define CH_CONN_P_SBY BIT(5)
#define T_PLUGIN_PRECHARGE_MAX GENMASK(10, 8)
#define PACKP_CMP_EN BIT(15)

/* Pins and GPIO. Bit n - 1 of the first two is GPIO n, and GPIOHV1 follows GPIO3. */
#define REG_GPIO_STATUS 0x0A
#define REG_GPIO_OUT 0x0B
#define GPIOHV1_PIN 4
#define GPIOHV1_HZ BIT(4)
#define REG_GPIO_CFG 0x0C
#define GPIO_CFG_SHIFT(pin) (4 * ((pin)-1))
#define GPIO_IO_INPUT BIT(0)
#define GPIO_TYPE_ANALOG BIT(1)
#define GPIO_PUP BIT(2)
#define GPIO3_FSEL BIT(11)
#define GPIO_CFG_FIELDS 0x0F77
#define REG_PINS_CFG 0x0D
#define ALERT_POL_HIGH BIT(0)
#define WDT_RPT BIT(5)
#define WDT_RST_EN BIT(6)
#define GPIO_LV_CFG BIT(8)
#define GPIO1_HV_CFG_INPUT BIT(10)

/* Watchdog */
#define REG_WDT_RST 0x0F
#define WDT_RST BIT(0)
#define REG_WDT_CFG 0x10
#define WDT_COM_CTRL BIT(0)
#define WDT_BARK_CFG GENMASK(8, 2)
#define WDT_BITE_CFG GENMASK(15, 9)
#define WDT_CFG_FIELDS (WDT_COM_CTRL | WDT_BARK_CFG | WDT_BITE_CFG)
#define WDT_STEP_MS 25

/* MOSFET Driver. The status has CHG below DSG, unlike ACT_CFG. */
#define REG_FET_STATUS 0x11
#define CHG_DRV BIT(0)
#define DSG_DRV BIT(1)
#define SBYDSG_DRV BIT(2)
#define DRV_TRANS(driver) ((driver) << 8)
#define REG_FET_CTRL 0x12
#define P_FET_MAN_CTRL BIT(0)
#define REG_FET_MODE 0x13
#define DSG_SOFTON_EN BIT(0)
#define FET_ON_RUN_SC_DET_EN BIT(3)
#define CHG_SOFTON_EN BIT(4)
#define TURNON_TIMEOUT GENMASK(7, 5)
#define CHG_TURNON_TIMER BIT(8)
#define TURNON_TIMEOUT_FAULT BIT(9)
#define CHG_SOFTON_OC_LIM BIT(11)
#define P_FET_MANUAL BIT(12)
#define REG_FET_CFG 0x14
#define DSG_SOFTON_DV GENMASK(2, 0)
#define STBY_SC_CUR_TH GENMASK(5, 4)
#define RAMP_UP_SC_GF GENMASK(8, 6)
#define CHG_SOFTON_PUP GENMASK(11, 9)
#define FET_DRV_LVL GENMASK(14, 12)

/* Interrupt. Flags, clears and enables are pairs of registers, taken here as one value with the second on top. */
#define REG_RD_INT0 0x15
#define REG_RD_INT1 0x16
#define REG_INT0_CLR 0x17
#define REG_INT1_CLR 0x18
#define REG_INT0_EN 0x19
#define REG_INT1_EN 0x1A
#define INT_CELL_OV BIT(0)
#define INT_CELL_UV BIT(1)
#define INT_VTOP_UV BIT(2)
#define INT_VTOP_OV BIT(3)
#define INT_OVER_CURR BIT(4)
#define INT_SHORT_CURR BIT(5)
#define INT_NTC_COLD BIT(6)
#define INT_NTC_HOT BIT(7)
#define INT_ALERT_CTRL BIT(15)
#define INT_REGIN BIT(16 + 1)
#define INT_3V3 BIT(16 + 2)
#define INT_VDD BIT(16 + 3)
#define INT_CELL_DEAD BIT(16 + 5)
#define INT_DIE_TEMP BIT(16 + 7)
#define INT_PCB_HOT BIT(16 + 8)
#define INT_SELF_TEST BIT(16 + 10)
#define INT_FET_DRIVER BIT(16 + 13)
#define INT_FLAGS 0x3FFF7FFFU
#define REG_INT_TYPE0 0x1B
#define INT_TYPE0_FIELDS 0x00FF
#define REG_INT_TYPE1 0x1C
#define INT_TYPE1_FIELDS 0x3F00
#define REG_INT_TYPE2 0x1D
#define INT_TYPE2_FIELDS 0x0CFF
#define INT_TYPE_RISING 1
#define INT_TYPES_RISING 0x5555
#define REG_MASK_INT0 0x1E
#define MASK_INT0_FIELDS 0x00FF
#define REG_MASK_INT1 0x1F
#define MASK_INT1_FIELDS 0x01CF

/* Over-Current and Short-Circuit. A threshold is (code + 1) steps, tripled by its range bit. */
#define REG_OCFT_CTRL 0x23
#define OC1_DCHG_ENABLES (BIT(0) | BIT(3) | BIT(6)) /* monitor, interrupt and fault */
#define OC2_DCHG_ENABLES (OC1_DCHG_ENABLES << 1)
#define OC_CHG_ENABLES (OC1_DCHG_ENABLES << 2)
#define OCFT_ENABLES GENMASK(8, 0)
#define CURRENT_INT_TYPES GENMASK(15, 12)
#define REG_DSGOC_LIM 0x24
#define REG_DSGOC_DEG 0x25
#define REG_CHGOC_DEG 0x26
#define REG_SCFT_CTRL 0x2A
#define SC_DCHG_ENABLES (BIT(0) | BIT(2) | BIT(4))
#define SC_CHG_ENABLES (SC_DCHG_ENABLES << 1)
#define SCFT_ENABLES GENMASK(5, 0)
#define REG_DSGSC_CFG 0x2B
#define REG_CHGSC_CFG 0x2C
#define CURRENT_LIM GENMASK(5, 0)
#define CURRENT_LIM_RNG BIT(5)
#define CURRENT_LIM_STEPS 32
#define OC2_DCHG_LIM GENMASK(13, 8)
#define OC1_DCHG_DGL GENMASK(6, 0)
#define CURRENT_DGL GENMASK(14, 8)
#define OC_DGL_RNG BIT(6)
#define OC_DGL_STEPS 63

/* Over-Voltage, Under-Voltage, Dead Cell, and Mismatched Cell */
#define REG_RD_CELL_UV 0x2D
#define REG_RD_CELL_OV 0x2E
#define REG_RD_CELL_DEAD 0x30
#define REG_CELL_MSMT_STS 0x33
#define CELL_MSMT_RT_STS BIT(14)
#define REG_PACKFT_CTRL 0x34
#define VTOP_UV_EN BIT(0)
#define VTOP_UV_FAULT_EN BIT(1)
#define VTOP_OV_EN BIT(4)
#define VTOP_OV_FAULT_EN BIT(5)
#define CELL_DEAD_EN BIT(8)
#define CELL_DEAD_FAULT_EN BIT(9)
#define CELL_DEAD_STS_SEL BIT(10)
#define CELL_MSMT_EN BIT(11)
#define CELL_MSMT_FAULT_EN BIT(12)
#define CELL_DEAD_LOG_STS BIT(14)
#define CELL_DEAD_DET_CLEAR BIT(15)
#define REG_CELLFT_CTRL 0x35
#define SYNC_RT_STATUS BIT(0)
#define CELL_UV_EN BIT(1)
#define CELL_UV_FAULT_EN BIT(2)
#define CELL_OV_EN BIT(4)
#define CELL_OV_FAULT_EN BIT(5)
#define CELL_UV_INT_TYPE GENMASK(8, 7)
#define CELL_OV_INT_TYPE GENMASK(10, 9)
#define CELL_STS_SEL_LIVE GENMASK(12, 11)
#define REG_CELL_HYST 0x36
#define CELL_UV_HYST GENMASK(7, 4)
#define CELL_OV_HYST GENMASK(11, 8)
#define REG_PACK_UV_OV 0x37
#define VTOP_UV_RT_STS BIT(0)
#define VTOP_UV_HYST GENMASK(7, 2)
#define VTOP_OV_RT_STS BIT(8)
#define VTOP_OV_HYST GENMASK(15, 10)
#define REG_CELL_UV 0x38
#define REG_CELL_OV 0x39
#define CELL_LIMIT GENMASK(7, 0)
#define CELL_DG GENMASK(11, 8)
#define REG_PACK_UV 0x3A
#define REG_PACK_OV 0x3B
#define VTOP_LIMIT GENMASK(11, 0)
#define VTOP_DG GENMASK(15, 12)
#define REG_CELL_DEAD_THR 0x3C
#define CELL_DEAD_LIMIT GENMASK(6, 0)
#define CELL_DEAD_DGL_N GENMASK(10, 7)
#define REG_CELL_MSMT 0x3D
#define MSMT_TH GENMASK(4, 0)
#define CELL_MSMT_DGL_N GENMASK(8, 5)
#define LIMIT_STEP_V (5.0 / 256)

/* NTC and Die Temperature. The monitor's readings and thresholds have 10 bits. */
#define REG_RD_NTC_DIE 0x3E
#define NTC_PCB_HOT_STS GENMASK(11, 8)
#define DIE_TEMP_DIG_RT_STS BIT(13)
#define DIE_TEMP_ANA_EVENT BIT(15)
#define REG_RD_V_NTC4_LR 0x3F /* with the cold flags */
#define REG_RD_V_NTC3_LR 0x40 /* with the hot flags */
#define NTC_CELL_RT_STS GENMASK(15, 12)
#define REG_NTC_CLR 0x44
#define PCB_MNTR_STS_SEL BIT(2)
#define DIE_TEMP_DIG_CLEAR BIT(14)
#define DIE_TEMP_ANA_CLEAR BIT(15)
#define REG_DIE_CFG 0x46
#define DIE_TEMP_DIG_EN BIT(1)
#define DIE_TEMP_DIG_FAULT_EN BIT(3)
#define REG_NTC_CFG 0x47
#define NTC_EN(pin) BIT(2 * (pin)-2)
#define NTC_TYPE_PCB(pin) BIT(2 * (pin)-1)
#define NTC_PINS GENMASK(7, 0)
#define NTC3_PD_EN BIT(8)
#define NTC4_PD_EN BIT(9)
#define NTCB_DYNAMIC_ON BIT(10)
#define NTC_CELL_HOT_FAULT_EN BIT(13)
#define NTC_CELL_COLD_FAULT_EN BIT(14)
#define PCB_MNTR_FAULT_EN BIT(15)
#define REG_NTCC_OTHR_DSG 0x48
#define REG_NTCC_UTHR_DSG 0x49
#define REG_NTCC_OTHR_CHG 0x4A
#define REG_NTCC_UTHR_CHG 0x4B
#define REG_NTCM_OTHR 0x4C
#define REG_DIE_OT 0x4D
#define MONITOR_VALUE GENMASK(9, 0)
#define MONITOR_STEPS 1024
#define TEMPERATURE_HYST GENMASK(15, 11)
#define DIE_MONITOR_STEP_C 0.474
#define DIE_OFFSET_C (-269.12)

/* Diagnosis */
#define REG_SELF_STS 0x4E
#define SELF_TEST_STS GENMASK(1, 0)
#define REGIN_STS BIT(2)
#define V3P3_STS BIT(3)
#define VDD_STS BIT(4)
#define OTPCHK_DONE_STS BIT(5)
#define OTP_CRC_OUTCOME BIT(6)
#define REG_RD_VA1P8 0x4F
#define REG_RD_VA3P3 0x50
#define REG_RD_VA5 0x51
#define REG_RD_VASELF 0x52
#define REG_RD_OPENH 0x53 /* C0 to C15 */
#define REG_RD_OPENL 0x54 /* C16 */
#define REG_SFT_GO 0x55
#define OTP_CRC_DO BIT(0)
#define OPEN_WIRE_GO BIT(8)
#define OPEN_WIRE_DONE_STS BIT(9)
#define OPEN_WIRE_ERR_STS BIT(10)
#define REG_SELF_CFG 0x56
#define RAIL_AND_ADC_CHECKS GENMASK(3, 0)
#define OTP_CRC_EN BIT(6)
#define OPEN_WIRE_FAULT_EN BIT(9)
#define V3P3_VDD_FAULT_EN BIT(14)
#define OTP_FAULT_EN BIT(15)
#define REG_OPEN_CFG 0x57
#define OPW_CHECK_LEN GENMASK(3, 0)
#define OPW_CHECK_TH GENMASK(11, 8)

/* Fault and Fault Recovery. The two status registers are taken as one value, with the second on top. */
#define REG_FT_STS1 0x5D
#define REG_FT_STS2 0x5E
#define REG_FT_CLR 0x5F
#define FT_CELL_UV BIT(0)
#define FT_CELL_OV BIT(1)
#define FT_CELL_DEAD BIT(2)
#define FT_CELL_MSMT BIT(3)
#define FT_OPEN_WIRE BIT(4)
#define FT_VTOP_UV BIT(5)
#define FT_VTOP_OV BIT(6)
#define FT_PCB_HOT BIT(7)
#define FT_NTC_HOT BIT(8)
#define FT_NTC_COLD BIT(9)
#define FT_NTC (FT_NTC_HOT | FT_NTC_COLD)
#define FT_OC1_DCHG BIT(10)
#define FT_OC2_DCHG BIT(11)
#define FT_OC_CHG BIT(12)
#define FT_SC_DCHG BIT(13)
#define FT_SC_CHG BIT(14)
#define FT_OVERCURRENT (FT_OC1_DCHG | FT_OC2_DCHG | FT_OC_CHG)
#define FT_DIE_TEMP BIT(15)
#define FT_OTP_CRC BIT(16 + 0)
#define FT_3V3 BIT(16 + 1)
#define FT_VDD BIT(16 + 2)
#define FT_DRIVER BIT(16 + 3)
#define FT_ALL GENMASK(16 + 3, 0)
#define REG_FT_REC 0x60
#define FT_REC_AUTOMATIC 0x17D6
#define DRIVER_FAULT_CLR BIT(13)
#define OTP_CRC_CLR BIT(14)
#define V3P3_VDD_FAULT_CLR BIT(15)
#define REG_FT0_CFG 0x61
#define NTC_STBY_MODES GENMASK(3, 2)
#define CELL_UV_REC BIT(7)
#define CELL_OV_REC BIT(11)
#define REG_FT1_CFG 0x62
#define SCOC_DET_TIME GENMASK(3, 2)

/* ADC and CC */
#define REG_RD_CCACCQL 0x67
#define REG_RD_CCACCQH 0x68
#define CC_ACC_MSBS GENMASK(9, 0)
#define CC_ACC_BITS 26
#define CC_STEP_VS (0.001 / 32768 / 5)
#define REG_RD_VPACKP 0x69
#define REG_RD_VTOP 0x6A
#define REG_RD_ITOP 0x6B
#define REG_RD_VCELL(index) (0x6C + 2 * (index))
#define REG_RD_ICELL(index) (0x6D + 2 * (index))
#define REG_RD_VNTC(pin) (0x90 - (pin))
#define REG_RD_VGPIO(pin) (0x93 - (pin))
#define REG_RD_TDIE 0x93
#define READING GENMASK(14, 0)
#define READING_STEPS 32768.0
#define CELL_SCALE_V 5.0
#define PACK_SCALE_V 80.0
#define SHUNT_SCALE_V 0.1
#define GPIO_SCALE_V 3.3
#define DIE_STEP_C 0.01481
#define REG_CC_STS 0x97
#define CC_RUNNING BIT(0)
#define REG_ADC_CTRL 0x99
#define ADC_SCAN_GO BIT(0)
#define SCAN_DONE_STS BIT(1)
#define SCAN_ERROR_STS BIT(2)
#define REG_CC_CFG 0x9A
#define CC_EN BIT(0)
#define CC_EN_SAFE BIT(1)
#define CC_DONE BIT(4)
#define CC_ERROR_STS BIT(5)
#define CC_INT_CNT GENMASK(13, 8)
#define CC_B2B_ACC_CTRL BIT(14)
#define CC_CFG_SETTINGS 0x7F0B
#define REG_TRIMG_IPCB 0x9B
#define I_PCB_GAIN_VALUE GENMASK(9, 0)
#define I_PCB_GAIN_STEPS 4096
#define REG_HR_SCAN0 0x9C
#define SCAN_ALL_BUT_RAILS (GENMASK(5, 0) | GENMASK(9, 8))
#define SCAN_LDOS_EN BIT(6)
#define CELL_1K_COMP BIT(11)
#define REG_HR_SCAN1 0x9D
#define REG_HR_SCAN2 0x9E
#define GPIO_READ_EN(pin) BIT((pin)-1)
#define NTC_READ_EN(pin) BIT((pin) + 4)
#define HR_SCAN2_FIELDS 0x01E7

/* Communication */
#define REG_SILC_INFO1 0xA0
#define REG_COMM_CFG 0xA3
#define USE_COMM_CRC BIT(2)
#define DEVICE_ADD GENMASK(14, 8)
#define DEFAULT_ADDRESS 0x01

/* Cell-Balancing */
#define REG_BAL_STS 0xA4
#define BALANCING_ACTIVE BIT(0)
#define REG_BAL_LIST 0xA5
#define REG_BAL_CTRL 0xA6
#define BALANCE_GO BIT(0)
#define BAL_DONE_STS BIT(1)
#define BAL_ERROR_STS BIT(2)
#define REG_BAL_CFG 0xA7
#define AUTO_BAL_ALWAYS BIT(2)
#define BAL_REPETITION GENMASK(7, 3)
#define BAL_CFG_FIELDS GENMASK(7, 0)

/* Memory Control */
#define REG_MEM_STATUS 0xB4
#define NVM_STATUS GENMASK(5, 3)
#define NVM_PAGES 3
#define REG_OTP_CRC_STATUS 0xB6
#define REG_NVM_CRC_STATUS 0xB7
#define MEMORY_CRC_ERROR BIT(15)
#define REG_OTP_STORE_CMD 0xB8
#define STORE_NVM_CMD BIT(3)
#define STORE_IN_PROGRESS BIT(15)
#define REG_STORE_CMD_ACCESS_CODE 0xB9
#define STORE_ACCESS_CODE 0xA5B6
