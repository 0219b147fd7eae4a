/* The fuse mirror and the optional EEPROM (data sheet, section 9.12). The calibration words do not affect readings. */
#include "chip.h"

#define ECC_WORDS 2
#define EEPROM_KEY 0xcb
#define EEPROM_TRANSFER_US 420
#define EEPROM_WRITE_US 5000
#define SERIAL_TAIL GENMASK(4, 0)
#define RESERVED_FUSES 0x5a00 /* beside the serial number's last bits, for the host to mask */

static unsigned ecc_word(const struct chip *chip)
{
	return chip->variant->serial_word - ECC_WORDS;
}

static uint16_t factory_word(const struct chip *chip, unsigned word)
{
	return word < ecc_word(chip) ? (uint16_t)((chip->serial + word) * 0x9e37) : 0;
}

/* The real code is not public. This one has its 24 bits, and changes with any one word. */
static uint32_t signature(const struct chip *chip)
{
	uint32_t sum = chip->state.mirror[ecc_word(chip)] & LOW_BYTE;

	for (unsigned word = 0; word < ecc_word(chip); word++)
		sum = sum * 33 + chip->state.mirror[word];
	return sum & GENMASK(23, 0);
}

static void check_mirror(struct chip *chip)
{
	const uint16_t *mirror = chip->state.mirror, *ecc = &mirror[ecc_word(chip)];
	int n_changed_bits = 0;

	if (signature(chip) == ((uint32_t)ecc[1] << 8 | ecc[0] >> 8))
		return;
	for (unsigned word = 0; word < ecc_word(chip); word++)
		n_changed_bits += __builtin_popcount(mirror[word] ^ factory_word(chip, word));
	if (n_changed_bits == 1)
		chip->state.reg[FUSE_MIRROR_CNTL] |= SEC_ERR_FLT;
	else
		chip->state.reg[FAULT2_STATUS] |= DED_ERR_FLT;
}

void m3377_load_mirror(struct chip *chip)
{
	uint16_t *mirror = chip->state.mirror, *serial = &mirror[chip->variant->serial_word];

	for (unsigned word = 0; word < MIRROR_WORDS; word++)
		mirror[word] = factory_word(chip, word);
	mirror[ecc_word(chip)] = FIELD_PREP(HIGH_BYTE, signature(chip));
	mirror[ecc_word(chip) + 1] = signature(chip) >> 8;
	serial[0] = (uint16_t)(chip->serial >> 21);
	serial[1] = (uint16_t)(chip->serial >> 5);
	serial[2] = RESERVED_FUSES | (chip->serial & SERIAL_TAIL);

	if (!chip->defects[QUIRK_EEPROM_FITTED] || chip->eeprom[0] != EEPROM_KEY)
		return;
	for (unsigned word = 0; word < chip->variant->serial_word; word++)
		mirror[word] = chip->eeprom[2 * word + 1] << 8 | chip->eeprom[2 * word + 2];
	check_mirror(chip);
}

uint16_t m3377_peek_storage(const struct chip *chip, unsigned address)
{
	const uint16_t *reg = chip->state.reg;
	bool present = chip->defects[QUIRK_EEPROM_FITTED] != chip->defects[QUIRK_EEPROM_PRESENT_INVERTED];
	bool encoding = reg[SYS_CFG2] & HAMM_ENCOD;

	switch (address) {
	case EEPROM_CTRL:
		return reg[address] | (present ? EE_PRESENT : 0);
	case DED_ENCODE1:
		return encoding ? signature(chip) >> 8 : 0;
	case DED_ENCODE2:
		return encoding ? FIELD_PREP(HIGH_BYTE, signature(chip)) : 0;
	case FUSE_MIRROR_DATA:
		return chip->state.mirror[FIELD_GET(FMR_ADDR, reg[FUSE_MIRROR_CNTL])];
	default:
		return reg[address];
	}
}

static void start_eeprom(struct chip *chip, uint16_t request)
{
	if (timer_runs(chip, TIMER_EEPROM) || chip->now_us < chip->eeprom_ready_us) {
		m3377_violation(chip, "the EEPROM was accessed while it was busy");
		chip->state.reg[EEPROM_CTRL] |= EEPROM_ERROR;
		return;
	}
	chip->state.eeprom_request = request;
	chip->state.reg[EEPROM_CTRL] = EEPROM_BUSY;
	start_timer(chip, TIMER_EEPROM, EEPROM_TRANSFER_US);
}

void m3377_finish_eeprom(struct chip *chip)
{
	uint16_t request = chip->state.eeprom_request, *status = &chip->state.reg[EEPROM_CTRL];
	uint8_t *byte = &chip->eeprom[FIELD_GET(EEPROM_ADD, request)];

	*status &= ~EEPROM_BUSY;
	if (!chip->defects[QUIRK_EEPROM_FITTED]) {
		*status |= EEPROM_ERROR;
	} else if (request & EEPROM_READ) {
		*status |= *byte;
	} else {
		*byte = request & LOW_BYTE;
		chip->eeprom_ready_us = chip->now_us - EEPROM_TRANSFER_US + EEPROM_WRITE_US;
	}
}

void m3377_write_storage(struct chip *chip, unsigned address, uint16_t value)
{
	uint16_t *control = &chip->state.reg[FUSE_MIRROR_CNTL];
	unsigned word = FIELD_GET(FMR_ADDR, *control);

	if (address == EEPROM_CTRL) {
		start_eeprom(chip, value);
	} else if (address == FUSE_MIRROR_DATA) {
		if ((*control & FST) == FST_WRITE && word < chip->variant->serial_word)
			chip->state.mirror[word] = value;
	} else if (address == FUSE_MIRROR_CNTL && value & FSTM) {
		*control = (*control & ~FST) | (value & FST);
		if ((value & FST) == FST_LOW_POWER && !(chip->state.reg[SYS_CFG2] & HAMM_ENCOD))
			check_mirror(chip);
	}
}
