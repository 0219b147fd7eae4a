/* The MC33775A's registers, under the names of NXP's register header. */
#pragma once

#include "bmsd/base.h"

#define N_CHANNELS 14
#define N_PINS 8
#define PINS_PER_UNIT 4 /* AIN0 to AIN3 belong to the primary unit, and only they have limits */
#define MAX_DEVICES 62

#define SYS_CFG_CRC 0x0000
#define SYS_COM_CFG 0x0001
#define DADD GENMASK(5, 0)
#define CADD GENMASK(8, 6)
#define BUSFW BIT(9)
#define SYS_COM_TO_CFG 0x0002
#define TIMEOUT_STEP_MS 10
#define LONGEST_TIMEOUT_MS 2550
#define SYS_SUPPLY_CFG 0x0003
#define VAUX_WHEN_ACTIVE BIT(0)
#define VAUX_WHEN_CYCLIC BIT(1)
#define CURRENT_MATCHING BIT(15)
#define SYS_MODE 0x0004
#define MODE_SLEEP 0x0A
#define MODE_DEEP_SLEEP 0x14
#define PREVIOUS_MODE GENMASK(12, 8)
#define SYS_CYC_WAKEUP_CFG 0x0005
#define CYCLIC_STEP_MS 100
#define SYS_TPL_CFG 0x0006
#define SYS_CLK_SYNC_CTRL 0x0008
#define SYS_VERSION 0x0010 /* followed by the three words of the unique ID, lowest first */
#define VERSION_TYPE GENMASK(15, 8)
#define VERSION_MASK GENMASK(7, 4)
#define VERSION_METAL GENMASK(3, 0)
#define SYS_UID_LOW 0x0011
#define SYS_DS_STORAGE0 0x0080

#define FEH_CFG_CRC 0x0400
#define FEH_ALARM_CFG 0x0401
#define ALARM_IN_MODE GENMASK(1, 0)
#define ALARM_IN_LOW_TIME GENMASK(3, 2)
#define ALARM_OUT_MODE GENMASK(5, 4)
#define ALARM_OUT_LOW_TIME GENMASK(7, 6)
#define ALARM_MODE_ACTIVE_LOW 2
#define ALARM_MODE_HEARTBEAT 3
#define FEH_ALARM_OUT_CFG 0x0402
#define FEH_ALARM_OUT_REASON 0x0403
#define FEH_WAKEUP_CFG 0x0408
#define FEH_WAKEUP_REASON 0x0409
#define EVENT_CELL_OV BIT(0)
#define EVENT_CELL_UV0 BIT(1)
#define EVENT_CELL_UV1 BIT(2)
#define EVENT_AIN_OV(pin) BIT(3 + 2 * (pin))
#define EVENT_AIN_UV(pin) BIT(4 + 2 * (pin))
#define EVENT_ALARM_INPUT BIT(11)
#define EVENT_SYSTEM_FAULT BIT(14)
#define WAKEUP_BY_TPL BIT(15)
#define FEH_MON_BIST_CTRL 0x0410
#define BIST_START BIT(0)
#define FEH_MON_BIST_RES 0x0411
#define FEH_GRP_FLT_STAT 0x041F
#define FEH_SUPPLY_FLT_STAT0 0x0420
#define SUPPLY0_FAULTS GENMASK(13, 0)
#define FEH_SUPPLY_FLT_STAT1 0x0421
#define SUPPLY1_FAULTS GENMASK(5, 0)
#define SUPPLY1_VBAT_LOW BIT(0)
#define SUPPLY1_VDDC_CURRENT BIT(2)
#define FEH_ANA_FLT_STAT 0x0422
#define ANALOG_FAULTS GENMASK(2, 0)
#define ANALOG_BIST BIT(0)
#define FEH_COM_FLT_STAT 0x0423
#define COM_ERROR_COUNT GENMASK(15, 8)
#define FEH_MEAS_FLT_STAT 0x0424
#define MEAS_FAULTS GENMASK(2, 0)
#define MEAS_CALIBRATION GENMASK(1, 0)
#define FEH_COM_FLT_POR_CFG 0x042B
#define COMTOEN BIT(3)
#define FEH_SUPPLY_FLT_EVT_CFG0 0x0430
#define FEH_POR_REASON 0x0480
#define POR_REASON GENMASK(9, 0)

#define GPIO_CFG0 0x0800
#define GPIO_INPUTS GENMASK(7, 0)
#define GPIO_OUTPUTS GENMASK(15, 8)
#define GPIO_CFG1 0x0801
#define GPIO_OUT 0x0802
#define GPIO_IN 0x0804
#define ALARM_INPUT_PIN 1
#define I2C_PINS GENMASK(5, 4)

#define I2C_CFG 0x0C00
#define I2C_ENABLE BIT(0)
#define I2C_400_KHZ BIT(1)
#define I2C_CTRL 0x0C01
#define I2C_BYTES GENMASK(3, 0)
#define I2C_STOP BIT(4)
#define I2C_RESTART_AFTER GENMASK(11, 8)
#define I2C_STAT 0x0C02
#define I2C_PENDING BIT(0)
#define I2C_NACK BIT(2)
#define I2C_WRONG_BIT BIT(3)
#define I2C_NACK_AFTER GENMASK(11, 8)
#define I2C_DATA0 0x0C04
#define I2C_BUFFER_SIZE 14

#define BAL_GLOB_CFG 0x1000
#define BALEN BIT(0)
#define BAL_CHANNEL_TIMERS BIT(1)
#define BAL_STOP_AT_UV0 BIT(2)
#define BAL_STOP_AT_UV1 BIT(3)
#define BAL_TEMPERATURE_HOLD BIT(4)
#define BAL_TEMPERATURE_PIN GENMASK(9, 8)
#define BAL_GLOB_TO_TMR 0x1001
#define BAL_TIMER_STEP_S 10
#define BAL_CH_CFG 0x1002
#define BAL_PRE_TMR 0x1003
#define BAL_AUTO_DISCHRG_CTRL 0x1004 /* never written: it starts a discharge that nothing else ends */
#define BAL_CH_UV0_STAT 0x1009
#define BAL_STAT0 0x100B
#define BAL_STAT1 0x100C
#define BAL_HELD_BY_TEMPERATURE BIT(1)
#define BAL_EMERGENCY_DISCHARGE BIT(2)
#define BAL_SWITCH_STAT 0x100D
#define BAL_TMR_CH_ALL 0x100F
#define BAL_TMR_CH0 0x1010
#define BAL_TIME GENMASK(13, 0)
#define BAL_DUTY GENMASK(15, 14) /* 0 is 25 %, 3 is 100 % */

/* The measuring units share their offsets. ALLM writes both and cannot be read. */
#define ALLM 0x1400
#define PRMM 0x1800
#define SECM 0x1C00

#define UNIT_CFG 0x00
#define MEASEN BIT(0)
#define PAUSE_LENGTH GENMASK(15, 2)
#define PAUSE_STEP_US 10
#define APP_CTRL 0x01
#define CAPTURE_ALL GENMASK(9, 0)
#define OPEN_LOAD_CHANNEL GENMASK(14, 10) /* in SYNC_CTRL too. Zero tests channel 0. */
#define OPEN_LOAD_FOLLOWS 30
#define OPEN_LOAD_OFF 31
#define PAUSEBAL BIT(15) /* in SYNC_CTRL too */
#define PER_CTRL 0x02
#define SYNC_CTRL 0x03
#define SYNC_CYCLE BIT(0)
#define FAST_VB_CYCLE BIT(1)
#define CELL_CFG 0x08
#define AIN_CFG 0x09
#define AIN_MODULE_ENABLE BIT(4)
#define AIN_VOID_ON_FAULT BIT(7)
#define AIN_RATIO_TO_VAUX(pin) (2U << (8 + 2 * (pin)))
#define AIN_OL_CFG 0x0A
#define VDIV_CFG 0x0B
#define VC_OV_UV_CFG 0x10
#define VC_OV_LIMIT 0x11 /* followed by UV0 and UV1 */
#define AIN_OV_LIMIT0 0x14
#define AIN_UV_LIMIT0 0x18
#define NO_UPPER_LIMIT 0x7FFF
#define NO_LOWER_LIMIT 0x8001
#define CAL_CRC 0x1E
#define CAL_CRC_GOOD 0xBEEF
#define UNIT_CFG_CRC 0x1F
#define VC_OV_FLAGS 0x20 /* the first of enum limit_flags */
#define MEAS_STAT 0x3E
#define APP_VC_COUNT 0x3F /* followed by the cells, the module and four pins */
#define APP_AIN0 0x4F
#define COUNT_OVERRUN 0xFFFF
#define PER_NUM 0x5F
#define PER_DIE 0x73
#define SECM_PER_SUPPLY_CURRENT 0x1C7A
#define SYNC_NUM 0x7F /* followed by the cells */
#define SYNC_CELL0 0x80

/* Reading a result leaves this in its place. */
#define RESULT_INVALID 0x8000
#define CELL_LSB_V 154e-6 /* also of an absolute pin reading */
#define MODULE_LSB_V 2.58e-3

/* The waits of the foxBMS 2 driver, rounded up as it does. */
#define WAKE_US 3000
#define DEEP_SLEEP_US 1000
#define MEASEN_US 6000
#define LEAST_WINDOW_US 5000
#define CAPTURE_READY_US 1000
