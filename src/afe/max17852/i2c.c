/* The I2C master on pins 0 and 1. A transfer is a pointer of up to two bytes, and up to four of data. */
#include "afe/max17852/state.h"

#define MOST_POINTER_BYTES 2
#define MOST_DATA_BYTES 4
#define POINTER_ALONE 2 /* the length code that I2CWALT gives this meaning */
/* "I2C Watchdog Timer": by then the chip has finished or given up. */
#define LONGEST_TRANSFER_US 2100

static uint32_t big_endian(const uint8_t *bytes, size_t size)
{
	uint32_t value = 0;

	for (size_t i = 0; i < size; i++)
		value = value << 8 | bytes[i];
	return value;
}

static void queue_transfer(struct afe *afe, uint32_t own, const struct afe_i2c_request *request)
{
	struct max17852_link *link = &afe->link;
	bool reading = request->read_size > 0;
	size_t n_pointer = reading ? request->write_size : request->write_size > 1 + MOST_DATA_BYTES ? 2 : 1;
	size_t n_written = request->write_size - n_pointer, n_data = reading ? request->read_size : n_written;
	uint32_t data = big_endian(request->write + n_pointer, n_written);
	bool fast = max17852_option(afe->context->chain, OPTION_I2C_KHZ) == I2C_400_KHZ;

	max17852_write(link, own, REG_I2CSTAT, 0);
	max17852_write(link, own, REG_I2CCFG,
		       I2CCFG_MONITORS | I2CCFG_TOEN | (fast ? I2CCFG_400_KHZ : 0) | (n_data ? 0 : I2CCFG_WALT) |
			       (n_pointer ? I2CCFG_COMBINED : 0) | (n_pointer > 1 ? I2CCFG_LONG_POINTER : 0));
	max17852_write(link, own, REG_I2CPNTR, big_endian(request->write, n_pointer));
	max17852_write(link, own, REG_I2CWDATA1, data >> 16);
	max17852_write(link, own, REG_I2CWDATA2, data & UINT16_MAX);
	max17852_write(link, own, REG_I2CSEND,
		       FIELD_PREP(I2CSEND_DATALNGTH, n_data ? n_data - 1 : POINTER_ALONE) |
			       FIELD_PREP(I2CSEND_DATASEL, n_data ? n_data - 1 : 0) |
			       FIELD_PREP(I2CSEND_DEVID, request->address) | (reading ? I2CSEND_READ : 0));
	max17852_pause(link, LONGEST_TRANSFER_US);
	max17852_read(link, own, REG_I2CRDATA1, REG_I2CSTAT + 1 - REG_I2CRDATA1);
}

int max17852_i2c(struct afe *afe, size_t module, const struct afe_i2c_request *request, uint8_t *read,
		 struct error *error)
{
	const uint16_t *seen = afe->link.seen[module];
	size_t most_written = MOST_POINTER_BYTES + (request->read_size ? 0 : MOST_DATA_BYTES);

	if (max17852_option(afe->context->chain, OPTION_I2C_KHZ) == I2C_OFF)
		return error_set(error, -EOPNOTSUPP, "the I2C master is off; set the chain's option i2c_khz");
	if (request->write_size + request->read_size == 0 || request->write_size > most_written ||
	    request->read_size > MOST_DATA_BYTES)
		return error_set(error, -EINVAL, "the MAX17852 writes 1 to 6 bytes, or up to 2 and then reads 1 to 4");

	int r = max17852_reach(afe, module, false, error);

	if (r < 0)
		return r;

	/* Never repeated, since a transfer may have effects. */
	queue_transfer(afe, BIT(module), request);
	r = max17852_run_once(&afe->link);
	if (r < 0)
		return max17852_link_error(&afe->link, module, r, error);
	if (seen[REG_I2CSTAT] & I2CSTAT_DEVNACK)
		return error_set(error, -ENXIO, "nothing answers at I2C address 0x%02X", request->address);
	if (seen[REG_I2CSTAT] & I2CSTAT_DATANACK)
		return error_set(error, -EIO, "the device at I2C address 0x%02X refused a byte", request->address);
	if (FIELD_GET(I2CSTAT_STATUS, seen[REG_I2CSTAT]) != I2CSTATUS_COMPLETE)
		return error_set(error, -EIO, "the I2C bus is stuck or noisy: I2CSTAT is 0x%04X", seen[REG_I2CSTAT]);

	uint32_t data = (uint32_t)seen[REG_I2CRDATA1] << 16 | seen[REG_I2CRDATA2];

	for (size_t i = 0; i < request->read_size; i++)
		read[i] = (uint8_t)(data >> 8 * (request->read_size - 1 - i));
	return 0;
}
