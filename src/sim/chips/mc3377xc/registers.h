/* The register map of the MC33772C data sheet, section 11. The MC33771C fills its gaps with eight more channels. */
#pragma once

#include "bmsd/base.h"

enum {
	INIT = 0x01,
	SYS_CFG_GLOBAL = 0x02,
	SYS_CFG1 = 0x03,
	SYS_CFG2 = 0x04,
	SYS_DIAG = 0x05,
	ADC_CFG = 0x06,
	ADC2_OFFSET_COMP = 0x07,
	OV_UV_EN = 0x08,
	CELL_OV_FLT = 0x09,
	CELL_UV_FLT = 0x0a,
	TPL_CFG = 0x0b,
	CB1_CFG = 0x0c, /* further channels lie above */
	CB_OPEN_FLT = 0x1a,
	CB_SHORT_FLT = 0x1b,
	CB_DRV_STS = 0x1c,
	GPIO_CFG1 = 0x1d,
	GPIO_CFG2 = 0x1e,
	GPIO_STS = 0x1f,
	AN_OT_UT_FLT = 0x20,
	GPIO_SHORT_AN_OPEN = 0x21,
	I_STATUS = 0x22,
	COM_STATUS = 0x23,
	FAULT1_STATUS = 0x24,
	FAULT2_STATUS = 0x25,
	FAULT3_STATUS = 0x26,
	FAULT_MASK1 = 0x27,
	FAULT_MASK2 = 0x28,
	FAULT_MASK3 = 0x29,
	WAKEUP_MASK1 = 0x2a,
	WAKEUP_MASK2 = 0x2b,
	WAKEUP_MASK3 = 0x2c,
	CC_NB_SAMPLES = 0x2d,
	COULOMB_CNT1 = 0x2e,
	COULOMB_CNT2 = 0x2f,
	MEAS_ISENSE1 = 0x30,
	MEAS_ISENSE2 = 0x31,
	MEAS_STACK = 0x32,
	MEAS_CELL1 = 0x40, /* further channels and pins lie below, here and in the thresholds */
	MEAS_AN0 = 0x47,
	MEAS_IC_TEMP = 0x48,
	MEAS_VBG_ADC1A = 0x49,
	MEAS_VBG_ADC1B = 0x4a,
	TH_ALL_CT = 0x4b,
	TH_CT1 = 0x59,
	TH_AN0_OT = 0x60,
	TH_AN0_UT = 0x67,
	TH_ISENSE_OC = 0x68,
	TH_COULOMB_CNT_MSB = 0x69,
	TH_COULOMB_CNT_LSB = 0x6a,
	SILICON_REV = 0x6b,
	EEPROM_CTRL = 0x6c,
	DED_ENCODE1 = 0x6d,
	DED_ENCODE2 = 0x6e,
	FUSE_MIRROR_DATA = 0x6f,
	FUSE_MIRROR_CNTL = 0x70,
	REGISTER_COUNT = 0x80,
};

#define HIGH_BYTE GENMASK(15, 8)
#define LOW_BYTE GENMASK(7, 0)

/* INIT, SYS_CFG_GLOBAL */
#define BUS_FW BIT(8)
#define TX_TERM GENMASK(7, 6)
#define CID GENMASK(5, 0)
#define GO2SLEEP BIT(0)

/* SYS_CFG1 */
#define CYCLIC_TIMER GENMASK(15, 13)
#define CYCLIC_CONTINUOUS 1
#define DIAG_TIMEOUT GENMASK(12, 10)
#define I_MEAS_EN BIT(9)
#define DO_NOT_CHANGE BIT(8)
#define CB_DRVEN BIT(7)
#define GO2DIAG BIT(6)
#define CB_MANUAL_PAUSE BIT(5)
#define SOFT_RST BIT(4)
#define FAULT_WAVE BIT(3)
#define WAVE_DC GENMASK(2, 1)

/* SYS_CFG2 */
#define PREVIOUS_STATE GENMASK(12, 10)
#define FLT_RST_CFG GENMASK(9, 6)
#define TIMEOUT_COMM GENMASK(5, 4)
#define VPRE_UV BIT(2)
#define NUMB_ODD BIT(1)
#define HAMM_ENCOD BIT(0)

/* Sets of FLT_RST_CFG codes, a bit for each code */
#define POLICIES_WITHOUT_COM_RESET (BIT(0x3) | BIT(0x5) | BIT(0x6))
#define POLICIES_WITHOUT_OSC_MONITOR (BIT(0x3) | BIT(0x9))
#define POLICIES_WITHOUT_OSC_RESET (POLICIES_WITHOUT_OSC_MONITOR | BIT(0x5) | BIT(0xa))
#define POLICIES_VALID (POLICIES_WITHOUT_COM_RESET | POLICIES_WITHOUT_OSC_RESET | BIT(0xc))

/* SYS_DIAG */
#define FAULT_DIAG BIT(15)
#define I_MUX GENMASK(12, 11)
#define ISENSE_OL_DIAG BIT(10)
#define AN_OL_DIAG BIT(9)
#define AN_TEMP_DIAG BIT(8)
#define DA_DIAG BIT(7)
#define POLARITY BIT(6)
#define CT_LEAK_DIAG BIT(5)
#define CT_OV_UV BIT(4)
#define CT_OL_ODD BIT(3)
#define CT_OL_EVEN BIT(2)
#define CB_OL_ODD BIT(1)
#define CB_OL_EVEN BIT(0)
enum { MUX_SHUNT, MUX_GPIO, MUX_REFERENCE, MUX_ZERO };

/* ADC_CFG */
#define AVG GENMASK(15, 12)
#define SOC BIT(11)
#define PGA_AUTO BIT(10)
#define PGA_GAIN GENMASK(9, 8) /* in MEAS_ISENSE2 too */
#define CC_RST BIT(7)
#define ADC1_A_DEF GENMASK(5, 4)
#define ADC1_B_DEF GENMASK(3, 2)
#define ADC2_DEF GENMASK(1, 0)

/* ADC2_OFFSET_COMP */
#define CC_RST_CFG BIT(15)
#define FREE_CNT BIT(14)
#define CC_P_OVF BIT(13)
#define CC_N_OVF BIT(12)
#define SAMP_OVF BIT(11)
#define CC_OVT BIT(10)
#define CC_FLAGS GENMASK(13, 10)
#define ALLCBOFF_ON_SHORT BIT(8)

/* OV_UV_EN, CBx_CFG */
#define COMMON_OV_TH BIT(15)
#define COMMON_UV_TH BIT(14)
#define CB_EN BIT(9)
#define CB_TIMER GENMASK(8, 0)

/* GPIO_CFG1, GPIO_CFG2, and the two halves of the three registers after them */
enum pin_mode { PIN_RATIOMETRIC, PIN_ABSOLUTE, PIN_INPUT, PIN_OUTPUT };
#define GPIO2_SOC BIT(9)
#define GPIO0_WU BIT(8)
#define GPIO0_FLT_ACT BIT(7)
#define HIGH_PINS GENMASK(14, 8)
#define LOW_PINS GENMASK(6, 0)

/* FAULT1_STATUS */
#define POR BIT(15)
#define RESET_FLT BIT(14)
#define COM_ERR_OVR_FLT BIT(13)
#define VPWR_OV_FLT BIT(12)
#define VPWR_LV_FLT BIT(11)
#define COM_LOSS_FLT BIT(10)
#define COM_ERR_FLT BIT(9)
#define CSB_WUP_FLT BIT(8)
#define GPIO0_WUP_FLT BIT(7)
#define I2C_ERR_FLT BIT(6)
#define IS_OL_FLT BIT(5)
#define IS_OC_FLT BIT(4)
#define AN_OT_FLT BIT(3)
#define AN_UT_FLT BIT(2)
#define CT_OV_FLT BIT(1)
#define CT_UV_FLT BIT(0)

/* FAULT2_STATUS */
#define VCOM_OV_FLT BIT(15)
#define VCOM_UV_FLT BIT(14)
#define VANA_OV_FLT BIT(13)
#define VANA_UV_FLT BIT(12)
#define ADC1_B_FLT BIT(11)
#define ADC1_A_FLT BIT(10)
#define GND_LOSS_FLT BIT(9)
#define IC_TSD_FLT BIT(8)
#define IDLE_MODE_FLT BIT(7)
#define AN_OPEN_FLT BIT(6)
#define GPIO_SHORT_FLT BIT(5)
#define ANY_CB_SHORT_FLT BIT(4)
#define ANY_CB_OPEN_FLT BIT(3)
#define OSC_ERR_FLT BIT(2)
#define DED_ERR_FLT BIT(1)
#define FUSE_ERR_FLT BIT(0)

/* FAULT3_STATUS; below these, a bit for each balancing timer that has run out */
#define CC_OVR_FLT BIT(15)
#define DIAG_TO_FLT BIT(14)
#define VCP_UV BIT(13)

/* MEAS_xxxx */
#define DATA_RDY BIT(15)
#define MEAS_VALUE GENMASK(14, 0)
#define ADC2_SAT BIT(7)
#define PGA_GCHANGE BIT(6)
#define MEAS_I_LSB GENMASK(3, 0)

/* EEPROM_CTRL as written and as read, FUSE_MIRROR_CNTL */
#define EEPROM_READ BIT(15)
#define EEPROM_ADD GENMASK(14, 8)
#define EEPROM_BUSY BIT(15)
#define EEPROM_ERROR BIT(14)
#define EE_PRESENT BIT(13)
#define SEC_ERR_FLT BIT(15)
#define FMR_ADDR GENMASK(12, 8)
#define FSTM BIT(3)
#define FST GENMASK(2, 0)
#define FST_WRITE 0
#define FST_LOW_POWER 4
