/* Who a module is, and all its registers by name. */
#include <stdio.h>

#include "afe/max17852/state.h"

/* clang-format off */
static const struct afe_field version_fields[] = {
	{ "MOD", GENMASK(15, 4) }, { "VER", GENMASK(3, 0) }, { NULL },
};
static const struct afe_field address_fields[] = {
	{ "ADDRUNLOCK", BIT(15) }, { "BA", GENMASK(14, 10) }, { "TA", GENMASK(9, 5) }, { "DA", GENMASK(4, 0) },
	{ NULL },
};
static const struct afe_field status1_fields[] = {
	{ "SCAN", BIT(15) }, { "RST", BIT(14) }, { "MSMTCH", BIT(13) }, { "CELLOV", BIT(12) }, { "CELLUV", BIT(11) },
	{ "BLKOV", BIT(10) }, { "BLKUV", BIT(9) }, { "AUXOV", BIT(8) }, { "AUXUV", BIT(7) }, { "CSA", BIT(6) },
	{ "PEC", BIT(5) }, { "INTRFC", BIT(4) }, { "CAL", BIT(3) }, { "CBAL", BIT(2) }, { "FMEA2", BIT(1) },
	{ "FMEA1", BIT(0) }, { NULL },
};
static const struct afe_field status2_fields[] = {
	{ "PECUP", BIT(15) }, { "PECDN", BIT(14) }, { "MANUP", BIT(13) }, { "MANDN", BIT(12) }, { "PARUP", BIT(11) },
	{ "PARDN", BIT(10) }, { "DUALUART", BIT(9) }, { "SPI", BIT(7) }, { "SCLKERR", BIT(6) }, { "OSC3", BIT(5) },
	{ "INTBUS", BIT(4) }, { "I2C", BIT(2) }, { "RJCT", BIT(0) }, { NULL },
};
static const struct afe_field status3_fields[] = {
	{ "CBTIMEOUT", BIT(15) }, { "CBTEMP", BIT(14) }, { "CBCAL", BIT(13) }, { "CBNTFY", BIT(12) },
	{ "CBDONE", BIT(11) }, { NULL },
};
static const struct afe_field fmea1_fields[] = {
	{ "OSC1", BIT(15) }, { "OSC2", BIT(14) }, { "COMMSEU1", BIT(13) }, { "COMMSEL1", BIT(12) },
	{ "COMMSEU2", BIT(11) }, { "COMMSEL2", BIT(10) }, { "VDDL3", BIT(9) }, { "VDDL2", BIT(8) },
	{ "VDDL1", BIT(7) }, { "GNDL3", BIT(6) }, { "GNDL2", BIT(5) }, { "GNDL1", BIT(4) }, { "HVUV", BIT(3) },
	{ "HVHDRM", BIT(2) }, { "HVOV", BIT(1) }, { "BALSWSUM", BIT(0) }, { NULL },
};
static const struct afe_field fmea2_fields[] = {
	{ "USER", BIT(15) }, { "DCINMUX", BIT(14) }, { "AUXPRTCTSUM", BIT(13) }, { "TEMP", BIT(12) },
	{ "SCANTIMEOUT", BIT(11) }, { "ADCZS", BIT(3) }, { "ADCFS", BIT(2) }, { "COMPACCOV", BIT(1) },
	{ "COMPACCUV", BIT(0) }, { NULL },
};
static const struct afe_field alrtsum_fields[] = {
	{ "ADCOV", BIT(15) }, { "COMPOV", BIT(14) }, { "ADCUV", BIT(13) }, { "COMPUV", BIT(12) },
	{ "ADCAUXOV", BIT(11) }, { "COMPAUXOV", BIT(10) }, { "ADCAUXUV", BIT(9) }, { "COMPAUXUV", BIT(8) },
	{ "CSAOV", BIT(7) }, { "CSAUV", BIT(6) }, { "CALOSADC", BIT(4) }, { "CALOSR", BIT(3) },
	{ "CALOSTHRM", BIT(2) }, { "CALGAINP", BIT(1) }, { "CALGAINR", BIT(0) }, { NULL },
};
static const struct afe_field minmax_fields[] = {
	{ "MAXCELL", GENMASK(11, 8) }, { "MINCELL", GENMASK(3, 0) }, { NULL },
};
static const struct afe_field devcfg1_fields[] = {
	{ "UARTCFG", GENMASK(15, 14) }, { "TXUIDLEHIZ", BIT(13) }, { "TXLIDLEHIZ", BIT(12) },
	{ "ADAPTTXEN", GENMASK(11, 10) }, { "ALIVECNTEN", BIT(9) }, { "UARTHOST", BIT(8) }, { "SFTYCSB", BIT(7) },
	{ "SFTYSCLK", BIT(6) }, { "SFTYSDI", BIT(5) }, { "SPIDRVINT", BIT(4) }, { "NOPEC", BIT(2) },
	{ "ALERTEN", BIT(1) }, { "DBLBUFEN", BIT(0) }, { NULL },
};
static const struct afe_field devcfg2_fields[] = {
	{ "IIRFC", GENMASK(15, 13) }, { "HVCPDIS", BIT(6) }, { "FORCEPOR", BIT(5) }, { "ALERTDCTSTEN", BIT(4) },
	{ "SPITODIS", BIT(2) }, { "SCANTODIS", BIT(1) }, { "CBTODIS", BIT(0) }, { NULL },
};
static const struct afe_field auxgpiocfg_fields[] = {
	{ "I2CEN", BIT(15) }, { "GPIOEN", GENMASK(11, 8) }, { "GPIODIR", GENMASK(3, 0) }, { NULL },
};
static const struct afe_field gpiocfg_fields[] = {
	{ "GPIODRV", GENMASK(11, 8) }, { "GPIORD", GENMASK(3, 0) }, { NULL },
};
static const struct afe_field packcfg_fields[] = {
	{ "FLXPCKEN2", BIT(15) }, { "FLXPCKEN1", BIT(14) }, { "FLXPCKSCAN", BIT(13) }, { "TOPBLOCK", GENMASK(11, 8) },
	{ "TOPCELL2", GENMASK(7, 4) }, { "TOPCELL1", GENMASK(3, 0) }, { NULL },
};
static const struct afe_field enables_fields[] = {
	{ "CSA", BIT(15) }, { "BLOCK", BIT(14) }, { "CELLS", GENMASK(13, 0) }, { NULL },
};
static const struct afe_field adc_fields[] = {
	{ "CODE", GENMASK(15, 2) }, { NULL },
};
static const struct afe_field comparator_fields[] = {
	{ "CODE", GENMASK(15, 6) }, { NULL },
};
static const struct afe_field acqcfg_fields[] = {
	{ "ADCZSFSEN", BIT(15) }, { "ADCCALEN", BIT(14) }, { "COMPACCEN", BIT(13) }, { "FOSR", GENMASK(12, 11) },
	{ "THRMMODE", GENMASK(10, 9) }, { "CSAGAIN", GENMASK(8, 6) }, { NULL },
};
static const struct afe_field balswdly_fields[] = {
	{ "CELLDLY", GENMASK(15, 8) }, { "SWDLY", GENMASK(7, 0) }, { NULL },
};
static const struct afe_field scanctrl_fields[] = {
	{ "SCANDONE", BIT(15) }, { "SCANTIMEOUT", BIT(14) }, { "DATARDY", BIT(13) }, { "AUTOBALSWDIS", BIT(12) },
	{ "ALRTFILTSEL", BIT(11) }, { "AMENDFILT", BIT(10) }, { "RDFILT", BIT(9) }, { "SCANCFG", GENMASK(8, 6) },
	{ "OVSAMPL", GENMASK(5, 3) }, { "ALTMUXSEL", BIT(2) }, { "SCANMODE", BIT(1) }, { NULL },
};
static const struct afe_field diagcfg_fields[] = {
	{ "CTSTDAC", GENMASK(15, 12) }, { "CTSTSRC", BIT(11) }, { "MUXDIAGEN", BIT(8) },
	{ "DIAGSEL2", GENMASK(7, 4) }, { "DIAGSEL1", GENMASK(3, 0) }, { NULL },
};
static const struct afe_field balctrl_fields[] = {
	{ "CBACTIVE", GENMASK(15, 14) }, { "CBMODE", GENMASK(13, 11) }, { "CBIIRINIT", BIT(10) },
	{ "HOLDSHDNL", GENMASK(9, 8) }, { "CBDUTY", GENMASK(7, 4) }, { "CBDONEALRTEN", BIT(3) },
	{ "CBTEMPEN", BIT(2) }, { "CBMEASEN", GENMASK(1, 0) }, { NULL },
};
static const struct afe_field balstat_fields[] = {
	{ "CBACTIVE", GENMASK(15, 14) }, { "CBUNIT", GENMASK(13, 12) }, { "CBCNTR", GENMASK(11, 10) },
	{ "CBTIMER", GENMASK(9, 0) }, { NULL },
};
static const struct afe_field i2cstat_fields[] = {
	{ "STATUS", GENMASK(15, 14) }, { "RJCT", BIT(8) }, { "DEVNACK", BIT(7) }, { "DATANACK", BIT(6) },
	{ "ANACONT", BIT(5) }, { "CONT", BIT(4) }, { "GLITCH", BIT(3) }, { "NOISE", BIT(2) }, { "RDTRERR", BIT(1) },
	{ "TIMEOUT", BIT(0) }, { NULL },
};

static const struct entry {
	uint8_t address;
	const char *name;
	const struct afe_field *fields;
	uint8_t count, first_number; /* for a numbered run of registers */
} entries[] = {
	{ 0x00, "VERSION", version_fields }, { 0x01, "ADDRESS", address_fields }, { 0x02, "STATUS1", status1_fields },
	{ 0x03, "STATUS2", status2_fields }, { 0x04, "STATUS3", status3_fields }, { 0x05, "FMEA1", fmea1_fields },
	{ 0x06, "FMEA2", fmea2_fields }, { 0x07, "ALRTSUM", alrtsum_fields }, { 0x08, "ALRTOVCELL" },
	{ 0x09, "ALRTUVCELL" }, { 0x0A, "MINMAXCELL", minmax_fields }, { 0x0B, "ALRTAUXPRTCT" },
	{ 0x0C, "ALRTAUXOV" }, { 0x0D, "ALRTAUXUV" }, { 0x0E, "ALRTCOMPOV" }, { 0x0F, "ALRTCOMPUV" },
	{ 0x10, "ALRTCOMPAUXOV" }, { 0x11, "ALRTCOMPAUXUV" }, { 0x12, "ALRTBALSW" }, { 0x13, "SWACTION" },
	{ 0x14, "DEVCFG1", devcfg1_fields }, { 0x15, "DEVCFG2", devcfg2_fields },
	{ 0x16, "AUXGPIOCFG", auxgpiocfg_fields }, { 0x17, "GPIOCFG", gpiocfg_fields },
	{ 0x18, "PACKCFG", packcfg_fields }, { 0x19, "ALRTIRQEN", status1_fields },
	{ 0x1A, "ALRTOVEN", enables_fields }, { 0x1B, "ALRTUVEN", enables_fields }, { 0x1C, "ALRTAUXOVEN" },
	{ 0x1D, "ALRTAUXUVEN" }, { 0x1E, "ALRTCALTST" }, { 0x1F, "OVTHCLR", adc_fields },
	{ 0x20, "OVTHSET", adc_fields }, { 0x21, "UVTHCLR", adc_fields }, { 0x22, "UVTHSET", adc_fields },
	{ 0x23, "MSMTCH", adc_fields }, { 0x24, "BIPOVTHCLR", adc_fields }, { 0x25, "BIPOVTHSET", adc_fields },
	{ 0x26, "BIPUVTHCLR", adc_fields }, { 0x27, "BIPUVTHSET", adc_fields }, { 0x28, "BLKOVTHCLR", adc_fields },
	{ 0x29, "BLKOVTHSET", adc_fields }, { 0x2A, "BLKUVTHCLR", adc_fields }, { 0x2B, "BLKUVTHSET", adc_fields },
	{ 0x2C, "CSAOVTHCLR", adc_fields }, { 0x2D, "CSAOVTHSET", adc_fields }, { 0x2E, "CSAUVTHCLR", adc_fields },
	{ 0x2F, "CSAUVTHSET", adc_fields }, { 0x30, "AUXROVTHCLR", adc_fields }, { 0x31, "AUXROVTHSET", adc_fields },
	{ 0x32, "AUXRUVTHCLR", adc_fields }, { 0x33, "AUXRUVTHSET", adc_fields }, { 0x34, "AUXAOVTHCLR", adc_fields },
	{ 0x35, "AUXAOVTHSET", adc_fields }, { 0x36, "AUXAUVTHCLR", adc_fields }, { 0x37, "AUXAUVTHSET", adc_fields },
	{ 0x38, "COMPOVTH", comparator_fields }, { 0x39, "COMPUVTH", comparator_fields },
	{ 0x3A, "COMPAUXROVTH", comparator_fields }, { 0x3B, "COMPAUXRUVTH", comparator_fields },
	{ 0x3C, "COMPAUXAOVTH", comparator_fields }, { 0x3D, "COMPAUXAUVTH", comparator_fields },
	{ 0x3E, "COMPOPNTH", comparator_fields }, { 0x3F, "COMPAUXROPNTH", comparator_fields },
	{ 0x40, "COMPAUXAOPNTH", comparator_fields }, { 0x41, "COMPACCOVTH", comparator_fields },
	{ 0x42, "COMPACCUVTH", comparator_fields }, { 0x43, "BALSHRTTHR", adc_fields },
	{ 0x44, "BALLOWTHR", adc_fields }, { 0x45, "BALHIGHTHR", adc_fields }, { 0x46, "CSA", adc_fields },
	{ 0x47, "CELL", adc_fields, 14, 1 }, { 0x55, "BLOCK", adc_fields }, { 0x56, "TOTAL" },
	{ 0x57, "DIAG", adc_fields, 2, 1 }, { 0x59, "AUX", adc_fields, 4, 0 }, { 0x5F, "POLARITYCTRL" },
	{ 0x60, "AUXREFCTRL" }, { 0x61, "AUXTIME" }, { 0x62, "ACQCFG", acqcfg_fields },
	{ 0x63, "BALSWDLY", balswdly_fields }, { 0x64, "MEASUREEN1", enables_fields }, { 0x65, "MEASUREEN2" },
	{ 0x66, "SCANCTRL", scanctrl_fields }, { 0x67, "ADCTEST1A" }, { 0x68, "ADCTEST1B" }, { 0x69, "ADCTEST2A" },
	{ 0x6A, "ADCTEST2B" }, { 0x6B, "DIAGCFG", diagcfg_fields }, { 0x6C, "CTSTCFG" }, { 0x6D, "AUXTSTCFG" },
	{ 0x6E, "DIAGGENCFG" }, { 0x6F, "BALSWCTRL" }, { 0x70, "BALEXP", NULL, 14, 1 },
	{ 0x7E, "BALAUTOUVTHR", adc_fields }, { 0x7F, "BALDLYCTRL" }, { 0x80, "BALCTRL", balctrl_fields },
	{ 0x81, "BALSTAT", balstat_fields }, { 0x82, "BALUVSTAT" }, { 0x83, "BALDATA" }, { 0x84, "I2CPNTR" },
	{ 0x85, "I2CWDATA", NULL, 2, 1 }, { 0x87, "I2CRDATA", NULL, 2, 1 }, { 0x89, "I2CCFG" },
	{ 0x8A, "I2CSTAT", i2cstat_fields }, { 0x8B, "I2CSEND" }, { 0x8C, "ID", NULL, 2, 1 },
	{ 0x8E, "OTP", NULL, 11, 2 },
};
/* clang-format on */

void max17852_report_registers(const struct afe *afe, size_t module, unsigned first, unsigned last,
			       struct report *report)
{
	for (const struct entry *entry = entries; entry < entries + ARRAY_SIZE(entries); entry++) {
		if (entry->address < first || entry->address > last)
			continue;
		for (unsigned i = 0; i < MAX(entry->count, 1U); i++) {
			char numbered[24];

			snprintf(numbered, sizeof(numbered), "%s%u", entry->name, entry->first_number + i);
			afe_report_register(report, entry->address + i, entry->count ? numbered : entry->name,
					    afe->link.seen[module][entry->address + i], entry->fields);
		}
	}
}

int max17852_registers(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	int r = max17852_reach(afe, module, false, error);

	if (r < 0)
		return r;

	max17852_read(&afe->link, BIT(module), REG_VERSION, REG_AUX0 + N_PINS);
	max17852_read(&afe->link, BIT(module), REG_POLARITYCTRL, N_REGISTERS - REG_POLARITYCTRL);
	r = max17852_run(&afe->link);
	if (r >= 0)
		max17852_report_registers(afe, module, 0, N_REGISTERS - 1, report);
	return max17852_link_error(&afe->link, module, r, error);
}

int max17852_identity(struct afe *afe, size_t module, struct report *report, struct error *error)
{
	struct max17852_link *link = &afe->link;
	const uint16_t *seen = link->seen[module];
	bool bridged = module == 0 && link->transport == &max17852_bridge;
	uint8_t bridge[3] = { 0 };
	char value[16];
	int r = max17852_reach(afe, module, false, error);

	if (r < 0)
		return r;

	max17852_read(link, BIT(module), REG_VERSION, 1);
	max17852_read(link, BIT(module), REG_ID1, 2);
	r = max17852_run(link);
	if (r >= 0 && bridged)
		r = max17852_bridge_identity(link, bridge);
	if (r < 0)
		return max17852_link_error(link, module, r, error);

	snprintf(value, sizeof(value), "0x%03X", FIELD_GET(VERSION_MOD, seen[REG_VERSION]));
	report_add(report, "model", value, "silicon version %u", FIELD_GET(VERSION_VER, seen[REG_VERSION]));
	snprintf(value, sizeof(value), "0x%04X%04X", seen[REG_ID2], seen[REG_ID1]);
	report_add(report, "unique_id", value, "from the factory");
	if (bridged) {
		snprintf(value, sizeof(value), "0x%02X", bridge[0]);
		report_add(report, "bridge_model", value, "version 0x%02X; FMEA 0x%02X, which %s", bridge[1], bridge[2],
			   bridge[2] ? "is a fault of its supply pins" : "is healthy");
	}
	return 0;
}
