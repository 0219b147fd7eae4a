/* The I2C master, with a memory of 256 bytes on its bus. Of a two-byte pointer the memory takes the low byte. */
#include "chip.h"

#define BITS_PER_BYTE 9
#define FAST_HZ 400000
#define SLOW_HZ 100000
#define ALWAYS_REPORTED (I2CRJCT | I2CDEVNACK | I2CDATANACK)
#define MONITORS GENMASK(5, 0) /* the same bits in I2CCFG and I2CSTAT */

enum { I2C_IDLE, I2C_BUSY, I2C_ERROR, I2C_DONE };

static void set_status(struct device *device, unsigned status)
{
	device->reg[I2CSTAT] = (device->reg[I2CSTAT] & ~I2CSTATUS) | FIELD_PREP(I2CSTATUS, status);
}

static unsigned reported(const struct device *device, unsigned faults)
{
	return faults & (ALWAYS_REPORTED | (device->reg[I2CCFG] & MONITORS));
}

unsigned maxsim_i2c_faults(const struct device *device)
{
	return reported(device, device->reg[I2CSTAT]);
}

bool maxsim_i2c_busy(const struct device *device)
{
	return device->i2c_end_us != NEVER_US;
}

static bool reads(const struct device *device)
{
	return device->reg[I2CSEND] & I2CRWB;
}

static bool sends_pointer(const struct device *device)
{
	return !reads(device) || (device->reg[I2CCFG] & I2CRFMT);
}

static unsigned data_size(const struct device *device)
{
	unsigned size = FIELD_GET(I2CDATALNGTH, device->reg[I2CSEND]) + 1;

	return size == 3 && !reads(device) && (device->reg[I2CCFG] & I2CWALT) ? 0 : size;
}

void maxsim_start_i2c(struct device *device)
{
	unsigned setup = device->reg[I2CCFG], n_bytes = (setup & I2C10BIT ? 2 : 1) + data_size(device);

	if (sends_pointer(device))
		n_bytes += (setup & I2CPNTRLNGTH ? 2 : 1) + reads(device);
	if (reads(device) && (setup & I2CRDTRERR))
		n_bytes *= 2;
	set_status(device, I2C_BUSY);
	device->i2c_end_us =
		device->now_us + (n_bytes * BITS_PER_BYTE + 2) * US_PER_S / (setup & I2CFSCL ? FAST_HZ : SLOW_HZ);
}

static void move_data(struct device *device)
{
	uint16_t *reg = device->reg;
	unsigned size = data_size(device), select = FIELD_GET(I2CDATASEL, reg[I2CSEND]);
	unsigned first = size == 1 ? select : size == 2 ? select | 1 : size - 1;

	if (sends_pointer(device))
		device->memory_pointer =
			reg[I2CPNTR] >> when((reg[I2CSEND] & I2CPNTRSEL) && !(reg[I2CCFG] & I2CPNTRLNGTH), 8);
	for (unsigned i = 0; i < size; i++) {
		unsigned word = (first - i) / 2, shift = (first - i) % 2 * 8;
		uint8_t *cell = &device->memory[device->memory_pointer++];

		if (reads(device))
			reg[I2CRDATA2 - word] = (reg[I2CRDATA2 - word] & ~(0xffU << shift)) | (unsigned)*cell << shift;
		else
			*cell = reg[I2CWDATA2 - word] >> shift;
	}
}

static unsigned transfer(struct device *device)
{
	const uint16_t *reg = device->reg;

	if (has(device, DEFECT_I2C_STUCK))
		return I2C_CONTENTION | I2CDEVNACK | (reg[I2CCFG] & I2CTIMEOUT);
	if (!(reg[AUXGPIOCFG] & I2CEN) || (reg[I2CCFG] & I2C10BIT) || has(device, DEFECT_I2C_ABSENT) ||
	    FIELD_GET(I2CDEVID, reg[I2CSEND]) != I2C_MEMORY_ADDRESS)
		return I2CDEVNACK;
	if (has(device, DEFECT_I2C_DATA_NACK) && sends_pointer(device))
		return I2CDATANACK;
	move_data(device);
	return when(has(device, DEFECT_I2C_CONTENTION), I2C_CONTENTION) |
	       when(has(device, DEFECT_I2C_NOISE), I2C_NOISE | when(reads(device), reg[I2CCFG] & I2CRDTRERR));
}

void maxsim_finish_i2c(struct device *device)
{
	unsigned faults = transfer(device);

	device->i2c_end_us = NEVER_US;
	device->reg[I2CSTAT] |= faults;
	set_status(device, reported(device, faults) ? I2C_ERROR : I2C_DONE);
}
