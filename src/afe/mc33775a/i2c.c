/* The chip's I2C master. Its buffer holds the whole transfer, address bytes included, and is read back in place. */
#include <errno.h>
#include <string.h>

#include "afe/mc33775a/state.h"

#define N_WORDS (I2C_BUFFER_SIZE / 2)
#define READ_BIT 1
/* A full buffer takes 1.3 ms at 100 kHz, and a target may stretch the clock. */
#define POLL_US 1500
#define POLLS 20

struct transfer {
	uint16_t words[N_WORDS];
	size_t size, restart_after;
};

static void put_byte(struct transfer *transfer, unsigned byte)
{
	transfer->words[transfer->size / 2] |= (uint16_t)(byte << 8 * (transfer->size % 2));
	transfer->size++;
}

static int plan(const struct afe_i2c_request *request, struct transfer *transfer, struct error *error)
{
	bool reads = request->read_size > 0, writes = request->write_size > 0 || !reads;

	if (writes + request->write_size + reads + request->read_size > I2C_BUFFER_SIZE)
		return error_set(error, -EINVAL,
				 "the mc33775a moves at most %d bytes one way, or %d both ways together",
				 I2C_BUFFER_SIZE - 1, I2C_BUFFER_SIZE - 2);

	if (writes)
		put_byte(transfer, request->address << 1);
	for (size_t i = 0; i < request->write_size; i++)
		put_byte(transfer, request->write[i]);
	if (reads) {
		transfer->restart_after = transfer->size;
		put_byte(transfer, request->address << 1 | READ_BIT);
	}
	transfer->size += request->read_size;
	return 0;
}

/* A lost write would send the target whatever the buffer held before. */
static int load(struct afe *afe, size_t module, const struct transfer *transfer, struct error *error)
{
	uint16_t seen[N_WORDS];

	mc33775a_link_write_many(&afe->link, device_of(module), I2C_DATA0, transfer->words, N_WORDS);
	mc33775a_link_read(&afe->link, device_of(module), I2C_DATA0, seen, N_WORDS);
	int r = mc33775a_finish(afe, module, error);

	if (r >= 0 && memcmp(seen, transfer->words, sizeof(seen)) != 0)
		return error_set(error, -EIO, "the I2C buffer does not read back, so nothing was sent");
	return r;
}

static int await_end(struct afe *afe, size_t module, uint16_t *status, struct error *error)
{
	for (int poll = 0; poll < POLLS; poll++) {
		mc33775a_link_read(&afe->link, device_of(module), I2C_STAT, status, 1);
		int r = mc33775a_finish(afe, module, error);

		if (r < 0 || !(*status & I2C_PENDING))
			return r;
		mc33775a_link_pause(&afe->link, POLL_US);
	}
	return error_set(error, -ETIMEDOUT, "the I2C transfer does not end; something may hold SCL low");
}

static int run(struct afe *afe, size_t module, const struct transfer *transfer, struct error *error)
{
	uint16_t status;

	mc33775a_link_write(&afe->link, device_of(module), I2C_CTRL,
			    FIELD_PREP(I2C_BYTES, transfer->size) | I2C_STOP |
				    FIELD_PREP(I2C_RESTART_AFTER, transfer->restart_after));
	int r = await_end(afe, module, &status, error);

	if (r < 0)
		return r;
	if (status & I2C_NACK)
		return error_set(error, -ENXIO, "the I2C target did not acknowledge, after %u bytes",
				 FIELD_GET(I2C_NACK_AFTER, status));
	if (status & I2C_WRONG_BIT)
		return error_set(error, -EIO, "SDA did not follow the I2C master; check the pull-ups");
	return 0;
}

int mc33775a_i2c(struct afe *afe, size_t module, const struct afe_i2c_request *request, uint8_t *read,
		 struct error *error)
{
	struct transfer transfer = { 0 };
	uint16_t status;

	if (option_of(afe, OPT_I2C_KHZ) == I2C_SPEED_OFF)
		return error_set(error, -EOPNOTSUPP,
				 "the I2C master is off; set the chain's option i2c_khz to 100 or 400");

	int r = plan(request, &transfer, error);

	if (r >= 0)
		r = mc33775a_begin(afe, module, error);
	/* The buffer must be left alone while an earlier transfer is pending. */
	if (r >= 0)
		r = await_end(afe, module, &status, error);
	if (r >= 0)
		r = load(afe, module, &transfer, error);
	if (r >= 0)
		r = run(afe, module, &transfer, error);
	if (r < 0)
		return r;

	mc33775a_link_read(&afe->link, device_of(module), I2C_DATA0, transfer.words, N_WORDS);
	r = mc33775a_finish(afe, module, error);
	for (size_t i = 0, at = transfer.size - request->read_size; r >= 0 && i < request->read_size; i++, at++)
		read[i] = (uint8_t)(transfer.words[at / 2] >> 8 * (at % 2));
	return r;
}
