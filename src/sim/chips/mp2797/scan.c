/* The MP2797's ADC, and the tasks that a host starts on it: the high-resolution scan, open wire and the OTP check. */
#include "chip.h"

#define CONVERSION_US 2000
#define PACK_RANGE_V 80.0
#define GPIO_RANGE_V 3.3
#define SHUNT_RANGE_V 0.1
#define DIE_STEP_C 0.01481
#define RESULT_BITS 15
#define RESULT_STEPS 32768.0
#define FAULTY_ADC_ERROR 0.15

#define SCAN_VCELLS_EN BIT(0)
#define SCAN_VTOP_EN BIT(1)
#define SCAN_PACKP_EN BIT(2)
#define SCAN_GPIO_EN BIT(3)
#define SCAN_NTCS_EN BIT(4)
#define SCAN_DIE_T BIT(5)
#define SCAN_LDOS_EN BIT(6)
#define CELL_SYNC_EN BIT(8)
#define VTOP_SYNC_EN BIT(9)
#define CELL_1K_COMP BIT(11)
#define GPIO_READ_EN GENMASK(2, 0)
#define NTC_READ_EN GENMASK(8, 5)
#define I_PCB_GAIN_VALUE GENMASK(9, 0)
#define NTC_PD_EN GENMASK(9, 8) /* NTC3 and NTC4 */
#define FSM_STS GENMASK(9, 8)
#define OTP_CRC_DO BIT(0)
#define OPEN_WIRE_DONE_STS BIT(9)
#define OPEN_WIRE_ERR_STS BIT(10)
#define OPW_CHECK_LEN GENMASK(3, 0)
#define OTP_CRC_EN BIT(6)
#define OPEN_WIRE_FAULT_EN BIT(9)
#define OTPCHK_DONE_STS BIT(5)

/* In the order of the list under "High-Resolution Voltage ADC Scan for the MCU". */
enum channel {
	CHANNEL_DIE,
	CHANNEL_NTC,
	CHANNEL_CELL = CHANNEL_NTC + N_NTCS,
	CHANNEL_VTOP = CHANNEL_CELL + MODULE_MAX_CELLS,
	CHANNEL_PACKP,
	CHANNEL_GPIO,
	CHANNEL_RAIL = CHANNEL_GPIO + N_GPIOS,
};

uint16_t mpsim_code(const struct sim_chips *chip, double share, unsigned bits)
{
	double gain = 1 + FAULTY_ADC_ERROR * (has(chip, DEFECT_ADC_READS_HIGH) - has(chip, DEFECT_ADC_READS_LOW));

	return lround(fmin(fmax(share * gain * BIT(bits), 0), BIT(bits) - 1));
}

/* As the current ADC sees it, after the gain trim. */
double mpsim_shunt_v(const struct sim_chips *chip)
{
	int trim = (int)(get(chip, TRIMG_IPCB, I_PCB_GAIN_VALUE) ^ BIT(9)) - (int)BIT(9);
	double shunt_v = chip->board->shunt_v * (has(chip, QUIRK_INVERTED_CURRENT) ? -1 : 1) * (1 + trim / 4096.0);

	return fmin(fmax(shunt_v, -SHUNT_RANGE_V), SHUNT_RANGE_V * (1 - 1 / RESULT_STEPS));
}

double mpsim_ntc_ratio(const struct sim_chips *chip, unsigned ntc)
{
	return get(chip, NTC_CFG, NTC_PD_EN) << 2 & BIT(ntc) ? 0 : chip->board->pin_ratio[ntc + 1];
}

double mpsim_rail_share(const struct sim_chips *chip, enum rail rail)
{
	static const struct {
		double nominal_v, low_v, range_v;
		enum defect defect;
	} rails[] = {
		[RAIL_VDD] = { 1.8, 1.55, 3.3, DEFECT_VDD_LOW },
		[RAIL_3V3] = { 3.3, 2.8, 6.6, DEFECT_3V3_LOW },
		[RAIL_REGIN] = { 5.1, 4.5, 6.6, DEFECT_REGIN_LOW },
	};

	return (has(chip, rails[rail].defect) ? rails[rail].low_v : rails[rail].nominal_v) / rails[rail].range_v;
}

/* The bleed current runs through the filter resistors, each of which two neighbouring inputs share. */
static double cell_input_v(struct sim_chips *chip, unsigned cell)
{
	struct sim_board *board = chip->board;
	double input_v = sim_board_sense_v(board, cell, board->bleeding);

	for (unsigned other = cell ? cell - 1 : 0; other <= cell + 1 && other < MODULE_MAX_CELLS; other++)
		if (board->bleeding & BIT(other))
			input_v += board->channel_v[other] * BLEED_FILTER_SHARE * (other == cell ? -2 : 1);
	if (has(chip, DEFECT_LARGE_FILTER) && !get(chip, HR_SCAN0, CELL_1K_COMP))
		input_v *= LARGE_FILTER_GAIN;
	return input_v;
}

static void record(struct sim_chips *chip, unsigned address, double share)
{
	chip->v.reg[address] = mpsim_code(chip, share, RESULT_BITS);
}

/* The synchronous current follows its voltage in the register map. */
static void record_pair(struct sim_chips *chip, unsigned address, double share, unsigned sync_enable)
{
	record(chip, address, share);
	if (get(chip, HR_SCAN0, sync_enable))
		chip->v.reg[address + 1] = (uint16_t)lround(mpsim_shunt_v(chip) / SHUNT_RANGE_V * RESULT_STEPS);
}

static void convert(struct sim_chips *chip, unsigned channel)
{
	SIM_BOARD_SAMPLE(chip->board, chip->now_us, chip->now_us);

	if (channel >= CHANNEL_RAIL)
		record(chip, RD_V1P8 + channel - CHANNEL_RAIL, mpsim_rail_share(chip, channel - CHANNEL_RAIL));
	else if (channel >= CHANNEL_GPIO)
		record(chip, RD_VGPIO1 - (channel - CHANNEL_GPIO),
		       mpsim_gpio_v(chip, channel - CHANNEL_GPIO) / GPIO_RANGE_V);
	else if (channel == CHANNEL_PACKP)
		record(chip, RD_VPACKP, mpsim_packp_v(chip) / PACK_RANGE_V);
	else if (channel == CHANNEL_VTOP)
		record_pair(chip, RD_VTOP, chip->board->stack_v / PACK_RANGE_V, VTOP_SYNC_EN);
	else if (channel >= CHANNEL_CELL)
		record_pair(chip, RD_VCELL1 + 2 * (channel - CHANNEL_CELL),
			    cell_input_v(chip, channel - CHANNEL_CELL) / CELL_RANGE_V, CELL_SYNC_EN);
	else if (channel >= CHANNEL_NTC)
		record(chip, RD_VNTC1 - (channel - CHANNEL_NTC), mpsim_ntc_ratio(chip, channel - CHANNEL_NTC));
	else
		record(chip, RD_TDIE, (chip->board->die_c - DIE_ZERO_C) / DIE_STEP_C / RESULT_STEPS);
}

static uint32_t selected_channels(const struct sim_chips *chip)
{
	return get(chip, HR_SCAN0, SCAN_DIE_T) << CHANNEL_DIE |
	       get(chip, HR_SCAN0, SCAN_NTCS_EN) * get(chip, HR_SCAN2, NTC_READ_EN) << CHANNEL_NTC |
	       get(chip, HR_SCAN0, SCAN_VCELLS_EN) * get(chip, HR_SCAN1, BIT(n_cells(chip)) - 1) << CHANNEL_CELL |
	       get(chip, HR_SCAN0, SCAN_VTOP_EN) << CHANNEL_VTOP | get(chip, HR_SCAN0, SCAN_PACKP_EN) << CHANNEL_PACKP |
	       get(chip, HR_SCAN0, SCAN_GPIO_EN) * get(chip, HR_SCAN2, GPIO_READ_EN) << CHANNEL_GPIO |
	       get(chip, HR_SCAN0, SCAN_LDOS_EN) * GENMASK(RAIL_REGIN, RAIL_VDD) << CHANNEL_RAIL;
}

/* Table 16, "Supported Concurrencies". */
bool mpsim_clashes(struct sim_chips *chip, bool busy)
{
	if (busy) {
		mpsim_violation(chip, "open-wire detection overlapped a scan, balancing or the coulomb counter");
		mpsim_interrupt(chip, INT_SCHEDULER);
	}
	return busy;
}

void mpsim_cut_short(struct sim_chips *chip, enum timer task)
{
	static const char *const rules[TIMER_COUNT] = {
		[TIMER_SCAN] = "ADC_SCAN_GO was cleared before the scan was done",
		[TIMER_COUNTER] = "CC_EN was cleared before the count was done",
		[TIMER_BALANCE] = "BALANCE_GO was cleared before balancing was done",
		[TIMER_OPEN_WIRE] = "OPEN_WIRE_GO was cleared before the detection was done",
	};

	if (!ticking(chip, task))
		return;
	mpsim_violation(chip, rules[task]);
	if (!has(chip, QUIRK_TASKS_RUN_ON))
		stop_timer(chip, task);
}

static void continue_scan(struct sim_chips *chip)
{
	if (chip->v.scan_left) {
		start_timer(chip, TIMER_SCAN, has(chip, QUIRK_SLOW_SCAN) ? SLOW_CONVERSION_US : CONVERSION_US);
		return;
	}
	put(chip, ADC_CTRL, TASK_DONE, get(chip, ADC_CTRL, TASK_GO));
	mpsim_interrupt(chip, INT_SCAN);
}

void mpsim_scan_step(struct sim_chips *chip)
{
	convert(chip, __builtin_ctz(chip->v.scan_left));
	chip->v.scan_left &= chip->v.scan_left - 1;
	continue_scan(chip);
}

void mpsim_scan_written(struct sim_chips *chip, uint16_t before, uint16_t value)
{
	if (value & before & TASK_GO && !has(chip, QUIRK_SCAN_RESTARTS))
		return;

	put(chip, ADC_CTRL, TASK_DONE | TASK_ERROR, 0);
	if (!(value & TASK_GO)) {
		if (before & TASK_GO)
			mpsim_cut_short(chip, TIMER_SCAN);
	} else if (mpsim_clashes(chip, ticking(chip, TIMER_OPEN_WIRE))) {
		put(chip, ADC_CTRL, TASK_ERROR, 1);
	} else if (!chip->board->ignores_conversions) {
		stop_timer(chip, TIMER_SCAN);
		chip->v.scan_left = selected_channels(chip);
		continue_scan(chip);
	}
}

void mpsim_open_wire_start(struct sim_chips *chip)
{
	uint64_t phases_us = 2 * (get(chip, OPEN_CFG, OPW_CHECK_LEN) + 1) * US_PER_MS;

	if (has(chip, QUIRK_SLOW_OPEN_WIRE))
		phases_us *= n_cells(chip) + 1;
	if (mpsim_clashes(chip,
			  ticking(chip, TIMER_SCAN) || ticking(chip, TIMER_BALANCE) || ticking(chip, TIMER_COUNTER)))
		put(chip, SFT_GO, OPEN_WIRE_ERR_STS, 1);
	else if (!chip->board->ignores_conversions && !has(chip, DEFECT_OPEN_WIRE_HANGS))
		start_timer(chip, TIMER_OPEN_WIRE, phases_us + n_cells(chip) * OPEN_WIRE_US_PER_CELL);
}

void mpsim_open_wire_done(struct sim_chips *chip)
{
	uint32_t open = chip->board->open_wires & GENMASK(n_cells(chip), 0);

	if (has(chip, QUIRK_ONE_OPEN_WIRE))
		open &= -open;
	chip->v.reg[RD_OPENH] = (uint16_t)open;
	chip->v.reg[RD_OPENL] = open >> 16;
	put(chip, SFT_GO, OPEN_WIRE_DONE_STS, 1);
	mpsim_interrupt(chip, INT_OPEN_WIRE);
	if (open && get(chip, SELF_CFG, OPEN_WIRE_FAULT_EN))
		chip->v.faults |= BIT(TRIP_OPEN_WIRE);
}

void mpsim_otp_check_done(struct sim_chips *chip)
{
	put(chip, SELF_STS, OTPCHK_DONE_STS, get(chip, SFT_GO, OTP_CRC_DO));
	put(chip, SELF_STS, OTP_CRC_OUTCOME, has(chip, DEFECT_OTP_CRC));
	mpsim_interrupt(chip, INT_OTP);
}

void mpsim_self_test_written(struct sim_chips *chip, uint16_t before, uint16_t value)
{
	if (!(value & OTP_CRC_DO)) {
		put(chip, SELF_STS, OTPCHK_DONE_STS, 0);
	} else if (!(before & OTP_CRC_DO) && get(chip, SELF_CFG, OTP_CRC_EN)) {
		put(chip, SELF_STS, OTP_CRC_OUTCOME, 0);
		start_timer(chip, TIMER_OTP, OTP_CHECK_US);
	}

	if (value & before & OPEN_WIRE_GO)
		return;
	put(chip, SFT_GO, OPEN_WIRE_DONE_STS | OPEN_WIRE_ERR_STS, 0);
	chip->v.reg[RD_OPENH] = chip->v.reg[RD_OPENL] = 0;
	if (value & OPEN_WIRE_GO)
		mpsim_open_wire_start(chip);
	else if (before & OPEN_WIRE_GO)
		mpsim_cut_short(chip, TIMER_OPEN_WIRE);
}

void mpsim_scheduler_settle(struct sim_chips *chip)
{
	static const enum timer tasks[] = { TIMER_SCAN, TIMER_BALANCE, TIMER_OPEN_WIRE };
	unsigned busy = 0;

	for (unsigned i = 0; i < ARRAY_SIZE(tasks) && !busy; i++)
		if (ticking(chip, tasks[i]))
			busy = i + 1;
	put(chip, ADC_STS, FSM_STS, busy);
}
