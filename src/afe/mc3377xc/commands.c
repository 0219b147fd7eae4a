/* A module's identity, its memories, and the other commands of `bmsctl chip`. */
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "afe/mc3377xc/assumptions.h"
#include "afe/mc3377xc/device.h"

#define ATTEMPTS 2
#define EEPROM_POLLS 10
#define EEPROM_ROW_SIZE 16

bool mc3377xc_fetch(struct afe *afe, struct device *device, unsigned address, unsigned count)
{
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		device->node.failure = NULL;
		queue_read(afe, device, address, count);
		mc3377xc_flush(afe->link);
		if (!device->node.failure)
			return true;
	}
	return false;
}

/* The calibration ends with its ECC, and the serial number follows. */
static unsigned first_serial_word(const struct afe *afe)
{
	return is_mc33772c(afe) ? 0x10 : 0x18;
}

static bool read_fuse(struct afe *afe, struct device *device, unsigned word, unsigned *value)
{
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		/* A 0 would clear the flag of a corrected error. */
		queue_write(afe, device, REG_FUSE_MIRROR_CNTL, FUSE_SEC_ERR | FIELD_PREP(FUSE_ADDRESS, word));
		if (!mc3377xc_fetch(afe, device, REG_FUSE_MIRROR_DATA, 2))
			return false;
		*value = reg(device, REG_FUSE_MIRROR_DATA);
		if (FIELD_GET(FUSE_ADDRESS, reg(device, REG_FUSE_MIRROR_CNTL)) == word)
			return true;
	}
	device->node.failure = "does not select the fuse word that it is asked for";
	return false;
}

void mc3377xc_identify(struct afe *afe, struct device *device, struct report *report)
{
	unsigned words[SERIAL_WORDS];
	char text[24];

	for (unsigned i = 0; i < SERIAL_WORDS; i++)
		if (!read_fuse(afe, device, first_serial_word(afe) + i, &words[i]))
			return;
	if (!mc3377xc_fetch(afe, device, REG_SILICON_REV, 1))
		return;

	snprintf(text, sizeof(text), "%010" PRIX64,
		 ((uint64_t)words[0] << 16 | words[1]) << SERIAL_LAST_BITS | (words[2] & (BIT(SERIAL_LAST_BITS) - 1)));
	report_add(report, "serial number", text, "37 bits from the fuse mirror");
	snprintf(text, sizeof(text), "%u.%u", FIELD_GET(REV_FREV, reg(device, REG_SILICON_REV)),
		 FIELD_GET(REV_MREV, reg(device, REG_SILICON_REV)));
	report_add(report, "revision", text, "of the full mask and the metal mask");
}

static void report_fuses(struct afe *afe, struct device *device, struct report *report)
{
	unsigned serial = first_serial_word(afe), value;
	char name[16], text[16];

	for (unsigned word = 0; word < serial + SERIAL_WORDS && read_fuse(afe, device, word, &value); word++) {
		snprintf(name, sizeof(name), "0x%02X", word);
		snprintf(text, sizeof(text), "0x%04X", value);
		report_add(report, name, text, "%s", word < serial ? "calibration and its ECC" : "serial number");
	}
}

/* Sources disagree on the sense of EE_PRESENT, so only the error bit is believed. */
static int read_eeprom_byte(struct afe *afe, struct device *device, unsigned address, struct error *error)
{
	queue_write(afe, device, REG_EEPROM_CTRL, EEPROM_READ | FIELD_PREP(EEPROM_ADDRESS, address));
	for (int poll = 0; poll < EEPROM_POLLS; poll++) {
		mc3377xc_wait(afe->link, EEPROM_READ_US);
		if (!mc3377xc_fetch(afe, device, REG_EEPROM_CTRL, 1))
			return -EIO;
		if (reg(device, REG_EEPROM_CTRL) & EEPROM_BUSY)
			continue;
		if (reg(device, REG_EEPROM_CTRL) & EEPROM_ERROR)
			return error_set(error, -ENXIO, "no EEPROM answers on this module");
		return (int)FIELD_GET(EEPROM_DATA, reg(device, REG_EEPROM_CTRL));
	}
	return error_set(error, -ETIMEDOUT, "the EEPROM stays busy");
}

/* Takes a decimal or 0x number off the text, if it begins with one. */
static void take_number(const char **text, unsigned long *value)
{
	char *end;

	while (**text == ' ')
		++*text;
	if (!isdigit((unsigned char)**text))
		return;

	*value = strtoul(*text, &end, tolower((unsigned char)(*text)[1]) == 'x' ? 16 : 10);
	for (*text = end; **text == ' ';)
		++*text;
}

static int report_eeprom(struct afe *afe, struct device *device, const char *arguments, struct report *report,
			 struct error *error)
{
	unsigned long first = 0, count = 0;
	char name[16], text[2 * EEPROM_ROW_SIZE + 1];

	take_number(&arguments, &first);
	count = EEPROM_SIZE - MIN(first, EEPROM_SIZE);
	take_number(&arguments, &count);
	if (*arguments || first >= EEPROM_SIZE || count == 0 || count > EEPROM_SIZE - first)
		return error_set(error, -EINVAL,
				 "the EEPROM has %d bytes; write an address and a count, such as 0x20 16", EEPROM_SIZE);

	for (unsigned done = 0; done < count; done++) {
		unsigned column = done % EEPROM_ROW_SIZE;
		int byte = read_eeprom_byte(afe, device, (unsigned)first + done, error);

		if (byte < 0)
			return byte;
		snprintf(text + 2 * column, 3, "%02X", (uint8_t)byte);
		if (column + 1 < EEPROM_ROW_SIZE && done + 1 < count)
			continue;
		snprintf(name, sizeof(name), "0x%02X", (unsigned)first + done - column);
		report_add(report, name, text, "%u bytes", column + 1);
	}
	return 0;
}

static void report_faults(struct afe *afe, struct device *device, struct report *report)
{
	char count[16];

	if (!mc3377xc_fetch(afe, device, REG_SYS_CFG2, REG_FAULT3 - REG_SYS_CFG2 + 1))
		return;

	mc3377xc_report_faults(afe, device, report);
	snprintf(count, sizeof(count), "%u", device->n_rejected);
	report_add(report, "spoilt requests", count, "as the chip counts them");
	snprintf(count, sizeof(count), "%u", device->node.n_spoilt);
	report_add(report, "spoilt answers", count, "or missing ones, also while searching for the module");
}

static void report_limit(struct report *report, const char *name, double value, const char *unit, int decimals)
{
	char text[24] = "off";

	if (known(value))
		snprintf(text, sizeof(text), "%.*f %s", decimals, value, unit);
	report_add(report, name, text, "as read from the chip");
}

static void report_backstop(struct afe *afe, struct device *device, struct report *report)
{
	const struct module_config *config = config_of(afe, device);
	char name[32];

	if (!mc3377xc_fetch(afe, device, REG_TH_ALL_CT, REG_TH_AN0_UT - REG_TH_ALL_CT + 1))
		return;

	report_limit(report, "cell overvoltage", FIELD_GET(TH_CT_OV, reg(device, REG_TH_ALL_CT)) * TH_CT_LSB_V, "V", 3);
	report_limit(report, "cell undervoltage", FIELD_GET(TH_CT_UV, reg(device, REG_TH_ALL_CT)) * TH_CT_LSB_V, "V",
		     3);
	for (size_t i = 0; i < 2 * config->n_temperatures; i++) {
		const struct temperature_config *sensor = &config->temperatures[i / 2];
		unsigned code = reg(device, i % 2 ? REG_TH_AN_UT(sensor->input) : REG_TH_AN_OT(sensor->input));

		snprintf(name, sizeof(name), "AN%u %stemperature", sensor->input, i % 2 ? "under" : "over");
		report_limit(report, name, thermistor_temperature_c(sensor->thermistor, code / TH_AN_FULL_SCALE), "C",
			     1);
	}
}

static void report_edges(struct afe *afe, struct device *device, struct report *report)
{
	const struct module_config *config = config_of(afe, device);

	if (!mc3377xc_fetch(afe, device, REG_GPIO_STS, 1))
		return;

	unsigned risen = FIELD_GET(UPPER_PINS, reg(device, REG_GPIO_STS));

	queue_write(afe, device, REG_GPIO_STS, FIELD_PREP(UPPER_PINS, ~risen));
	mc3377xc_flush(afe->link);
	for (const struct aux_config *aux = config->aux; aux < config->aux + config->n_aux; aux++)
		if (aux->type == AUX_DIGITAL_INPUT)
			report_add(report, aux->name, risen & BIT(aux->pin) ? "risen" : "not risen", "GPIO%u is %s now",
				   aux->pin, reg(device, REG_GPIO_STS) & BIT(aux->pin) ? "high" : "low");
}

int mc3377xc_run_command(struct afe *afe, struct device *device, enum mc3377xc_command command, const char *arguments,
			 struct report *report, struct error *error)
{
	static void (*const reports[COMMAND_COUNT])(struct afe *, struct device *, struct report *) = {
		[COMMAND_FAULTS] = report_faults,
		[COMMAND_BACKSTOP] = report_backstop,
		[COMMAND_EDGES] = report_edges,
		[COMMAND_FUSES] = report_fuses,
	};

	if (command == COMMAND_EEPROM)
		return report_eeprom(afe, device, arguments, report, error);
	if (arguments[0])
		return error_set(error, -EINVAL, "%s takes no arguments",
				 afe->context->chain->chip->commands[command].name);
	if (reports[command]) {
		reports[command](afe, device, report);
		return 0;
	}

	if (mc3377xc_pulse_fault_pin(afe, device) < 0)
		return error_set(error, -EIO, "the chip did not confirm that it forces FAULT");
	report_add(report, "FAULT", "pulsed", "`bmsctl events` shows an alert if the pin and its wiring work");
	return 0;
}
