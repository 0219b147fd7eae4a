/* What reading and writing each register does (data sheet, section 11). */
#include "chip.h"

#define SHUNT_OPEN_US 31600 /* equation 6 with the filter of table 93 and the highest threshold */

struct layout {
	uint16_t initial, writable, cleared_by_zero;
};

/* Without the bits and registers that depend on the variant. */
static const struct layout layouts[REGISTER_COUNT] = {
	[INIT] = { 0, TX_TERM },
	[SYS_CFG1] = { 0x1001, 0xffae },
	[SYS_CFG2] = { 0x0330, 0x03f3, VPRE_UV },
	[SYS_DIAG] = { 0, 0x9fff },
	[ADC_CFG] = { 0x0417, 0xf73f },
	[ADC2_OFFSET_COMP] = { 0x4000, 0xc1ff, CC_FLAGS },
	[CELL_OV_FLT] = { .cleared_by_zero = 0xffff },
	[CELL_UV_FLT] = { .cleared_by_zero = 0xffff },
	[TPL_CFG] = { 0x6262, 0xffff },
	[CB_OPEN_FLT] = { .cleared_by_zero = 0xffff },
	[CB_SHORT_FLT] = { .cleared_by_zero = 0xffff },
	[GPIO_CFG1] = { 0, 0x3fff },
	[GPIO_CFG2] = { 0, 0x03ff },
	[GPIO_STS] = { .cleared_by_zero = HIGH_PINS },
	[AN_OT_UT_FLT] = { .cleared_by_zero = 0xffff },
	[GPIO_SHORT_AN_OPEN] = { .cleared_by_zero = 0xffff },
	[COM_STATUS] = { .cleared_by_zero = HIGH_BYTE },
	[FAULT1_STATUS] = { .cleared_by_zero = 0xffff },
	[FAULT2_STATUS] = { .cleared_by_zero = 0xffff },
	[FAULT3_STATUS] = { .cleared_by_zero = 0xffff },
	[FAULT_MASK1] = { 0, 0x1fff },
	[FAULT_MASK2] = { 0, 0xfe7f },
	[WAKEUP_MASK1] = { 0x189f, 0x189f },
	[WAKEUP_MASK2] = { 0xff36, 0xff36 },
	[MEAS_ISENSE2] = { .cleared_by_zero = ADC2_SAT | PGA_GCHANGE },
	[TH_ALL_CT] = { 0xd780, 0xffff },
	[TH_ISENSE_OC] = { 0, 0x0fff },
	[TH_COULOMB_CNT_MSB] = { 0, 0xffff },
	[TH_COULOMB_CNT_LSB] = { 0, 0xffff },
	[SILICON_REV] = { ASSUMED_SILICON_REV },
	[FUSE_MIRROR_CNTL] = { FST_LOW_POWER, FMR_ADDR, SEC_ERR_FLT },
};

static bool is_balancer(const struct chip *chip, unsigned address)
{
	return address - CB1_CFG < chip->variant->n_channels;
}

static bool is_counter(unsigned address)
{
	return address >= CC_NB_SAMPLES && address <= COULOMB_CNT2;
}

static bool is_storage(unsigned address)
{
	return address >= EEPROM_CTRL && address <= FUSE_MIRROR_CNTL;
}

static bool is_reserved(const struct chip *chip, unsigned address)
{
	unsigned n = chip->variant->n_channels;

	return address == 0 || address > FUSE_MIRROR_CNTL || (address >= CB1_CFG + n && address < CB_OPEN_FLT) ||
	       (address > MEAS_STACK && address <= MEAS_CELL1 - n) || (address > TH_ALL_CT && address <= TH_CT1 - n);
}

static struct layout layout_of(const struct chip *chip, unsigned address)
{
	struct layout layout = layouts[address];
	unsigned channels = all_channels(chip);

	if (is_balancer(chip, address))
		return (struct layout){ 0, CB_EN | CB_TIMER };
	if (TH_CT1 - address < chip->variant->n_channels)
		return layouts[TH_ALL_CT];
	if (TH_AN0_OT - address < PIN_COUNT)
		return (struct layout){ 0x00ed, 0x03ff };
	if (TH_AN0_UT - address < PIN_COUNT)
		return (struct layout){ 0x030e, 0x03ff };
	if (address == OV_UV_EN)
		return (struct layout){ channels, COMMON_OV_TH | COMMON_UV_TH | channels };
	if (address == FAULT_MASK3)
		return (struct layout){ 0, CC_OVR_FLT | DIAG_TO_FLT | VCP_UV | channels };
	if (address == WAKEUP_MASK3)
		return (struct layout){ CC_OVR_FLT | VCP_UV | channels, CC_OVR_FLT | VCP_UV | channels };
	if (address == INIT && chip->variant->has_pre_regulator)
		layout.writable |= BUS_FW;
	if (address == SYS_CFG2 && chip->variant->has_pre_regulator)
		layout.initial |= VPRE_UV;
	return layout;
}

void m3377_load_defaults(struct chip *chip)
{
	for (unsigned address = 0; address < REGISTER_COUNT; address++)
		chip->state.reg[address] = layout_of(chip, address).initial;
}

static unsigned flag_if(unsigned detail, unsigned flag)
{
	return detail ? flag : 0;
}

static uint16_t peek_adc_config(const struct chip *chip)
{
	uint16_t value = chip->state.reg[ADC_CFG] | flag_if(chip->state.converting, SOC);

	if (chip->state.reg[SYS_CFG1] & I_MEAS_EN)
		return (value & ~PGA_GAIN) | FIELD_PREP(PGA_GAIN, chip->state.gain);
	/* The gain's status means nothing while the channel is off; it stays at its reset value. */
	return (value & ~PGA_GAIN) | PGA_AUTO;
}

uint16_t m3377_peek(const struct chip *chip, unsigned address)
{
	const uint16_t *reg = chip->state.reg;
	uint16_t value = reg[address];

	if (is_balancer(chip, address))
		return (value & CB_TIMER) | flag_if(chip->state.balance_on & BIT(address - CB1_CFG), CB_EN);
	if (is_storage(address))
		return m3377_peek_storage(chip, address);

	switch (address) {
	case SYS_CFG1:
		return value | flag_if(chip->mode == MODE_DIAG, GO2DIAG);
	case ADC_CFG:
		return peek_adc_config(chip);
	case CB_DRV_STS:
		return chip->state.balance_on;
	case FAULT1_STATUS:
		return value | flag_if(reg[AN_OT_UT_FLT] & HIGH_PINS, AN_OT_FLT) |
		       flag_if(reg[AN_OT_UT_FLT] & LOW_PINS, AN_UT_FLT) | flag_if(reg[CELL_OV_FLT], CT_OV_FLT) |
		       flag_if(reg[CELL_UV_FLT], CT_UV_FLT);
	case FAULT2_STATUS:
		return value | flag_if(reg[GPIO_SHORT_AN_OPEN] & LOW_PINS, AN_OPEN_FLT) |
		       flag_if(reg[GPIO_SHORT_AN_OPEN] & HIGH_PINS, GPIO_SHORT_FLT) |
		       flag_if(reg[CB_SHORT_FLT], ANY_CB_SHORT_FLT) | flag_if(reg[CB_OPEN_FLT], ANY_CB_OPEN_FLT);
	case FAULT3_STATUS:
		return value | flag_if(reg[ADC2_OFFSET_COMP] & CC_FLAGS, CC_OVR_FLT);
	default:
		return value;
	}
}

/* Only a flag that has a bit in a wake-up mask can end Sleep. */
bool m3377_has_wake_fault(const struct chip *chip)
{
	for (unsigned i = 0; i < FAULT_REGISTERS; i++) {
		unsigned unmasked = layout_of(chip, WAKEUP_MASK1 + i).writable & ~chip->state.reg[WAKEUP_MASK1 + i];

		if (m3377_peek(chip, FAULT1_STATUS + i) & unmasked)
			return true;
	}
	return false;
}

uint16_t m3377_read(struct chip *chip, unsigned address)
{
	if (is_counter(address))
		m3377_read_counter(chip);
	else
		chip->state.snapshot_held = false;
	return m3377_peek(chip, address);
}

static void write_init(struct chip *chip, uint16_t value, bool global)
{
	if (global && value & CID)
		m3377_violation(chip, "a CID was written globally");
	if (!global && chip->mode == MODE_INIT && value & CID) {
		chip->state.reg[INIT] |= value & CID;
		m3377_enter(chip, MODE_NORMAL);
	}
}

static void write_system_config(struct chip *chip, uint16_t value, uint16_t old)
{
	unsigned raised = value & ~old;

	if (value & SOFT_RST) {
		m3377_reset(chip, RESET_FLT);
		chip->state.reset_by_host = true;
		return;
	}
	if (value & DO_NOT_CHANGE)
		m3377_violation(chip, "bit 8 of SYS_CFG1 was changed");
	if (raised & I_MEAS_EN)
		m3377_enable_current(chip);
	if (raised & CB_DRVEN)
		m3377_launch_balancers(chip, all_channels(chip));
	if ((value ^ old) & CYCLIC_TIMER)
		m3377_restart_cycle(chip);

	if (value & GO2DIAG && value & DIAG_TIMEOUT) {
		if (chip->mode != MODE_DIAG) {
			if ((value | old) & CYCLIC_TIMER)
				m3377_violation(chip, "cyclic conversions were not stopped before GO2DIAG");
			if (chip->state.averaging)
				m3377_abort_conversion(chip);
			m3377_enter(chip, MODE_DIAG);
		}
		m3377_restart_diag_timer(chip);
	} else if (chip->mode == MODE_DIAG) {
		m3377_enter(chip, MODE_NORMAL);
	}
}

static void write_diagnostics(struct chip *chip, uint16_t value, uint16_t old)
{
	if (value & CT_OL_ODD && value & CT_OL_EVEN)
		m3377_violation(chip, "the odd and even open-wire switches were closed together");
	if (value & DA_DIAG && value & CT_LEAK_DIAG)
		m3377_violation(chip, "DA_DIAG and CT_LEAK_DIAG were set together");
	if (FIELD_GET(I_MUX, value) == MUX_GPIO && (pin_mode(chip, 5) != PIN_INPUT || pin_mode(chip, 6) != PIN_INPUT))
		m3377_violation(chip, "GPIO5 and GPIO6 feed the current channel but are not digital inputs");
	if (value & ~old & ISENSE_OL_DIAG)
		start_timer(chip, TIMER_SHUNT_OPEN, SHUNT_OPEN_US);
}

static void write_adc_config(struct chip *chip, uint16_t value)
{
	if (FIELD_GET(ADC1_A_DEF, value) != FIELD_GET(ADC1_B_DEF, value))
		m3377_violation(chip, "ADC1-A and ADC1-B have different resolutions");
	if (value & CC_RST)
		m3377_reset_counter(chip);
	m3377_update_gain(chip);
	if (value & SOC)
		m3377_start_conversion(chip);
}

static void write_balancer(struct chip *chip, unsigned channel, uint16_t value, uint16_t old)
{
	if (chip->state.balance_running & BIT(channel) && value & CB_EN && (value ^ old) & CB_TIMER)
		m3377_violation(chip, "the time of a running balancer was changed");
	m3377_launch_balancers(chip, BIT(channel));
}

static void react(struct chip *chip, unsigned address, uint16_t value, uint16_t old, bool global)
{
	switch (address) {
	case INIT:
		write_init(chip, value, global);
		break;
	case SYS_CFG_GLOBAL:
		if (global != chip->chain->tpl)
			m3377_violation(chip, "SYS_CFG_GLOBAL was written locally on TPL");
		else if (value & GO2SLEEP)
			m3377_request_sleep(chip);
		break;
	case SYS_CFG1:
		write_system_config(chip, value, old);
		break;
	case SYS_CFG2:
		if (!policy_is_one_of(chip, POLICIES_VALID))
			m3377_violation(chip, "FLT_RST_CFG has an invalid code");
		m3377_keep_alive(chip);
		break;
	case SYS_DIAG:
		write_diagnostics(chip, value, old);
		break;
	case ADC_CFG:
		write_adc_config(chip, value);
		break;
	case ADC2_OFFSET_COMP:
		if (chip->state.balance_running && (value ^ old) & ALLCBOFF_ON_SHORT)
			m3377_violation(chip, "ALLCBOFF_ON_SHORT was changed while balancing");
		break;
	case TPL_CFG:
		if (value != layouts[TPL_CFG].initial)
			m3377_violation(chip, "TPL_CFG was changed");
		break;
	default:
		if (is_balancer(chip, address))
			write_balancer(chip, address - CB1_CFG, value, old);
		else if (is_storage(address))
			m3377_write_storage(chip, address, value);
		else if (is_reserved(chip, address))
			m3377_violation(chip, "a reserved register was written");
	}
}

void m3377_write(struct chip *chip, unsigned address, uint16_t value, bool global)
{
	struct layout layout = layout_of(chip, address);
	uint16_t old = chip->state.reg[address];

	/* Neither counts against the host, which cannot know of a reset or a time-out that has only just happened. */
	if (chip->mode == MODE_INIT && (address != INIT || global))
		return;
	if (address == SYS_DIAG && chip->mode != MODE_DIAG)
		return;

	chip->state.snapshot_held = false;
	chip->state.reg[address] =
		(old & ~layout.writable & (value | ~layout.cleared_by_zero)) | (value & layout.writable);
	react(chip, address, value, old, global);
	m3377_settle(chip);
}
