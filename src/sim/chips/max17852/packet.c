/*
 * The "Battery-Management UART Protocol" as one receiver sees it. Like the chip it sends a character for each one that
 * arrives and never looks ahead, so a packet may come in any pieces.
 */
#include "chip.h"

#define PEC_POLYNOMIAL 0xb2
#define BAD_PEC BIT(7) /* in the data-check byte */
#define WRITE_SIZE 4
#define COUNT_INDEX 2
#define ALERT_STATUS_INDEX 5
#define ALERT_SIZE 7

enum { WRITEALL = 0x02, READALL = 0x03, UPHOST = 0x08, DOWNHOST = 0x09, ALERTPACKET = 0x21, HELLOALL = 0x57 };

/* The other commands carry an address or a block size above these bits. */
enum { WRITEDEVICE = 4, READDEVICE, READBLOCK };
#define OPERATION GENMASK(2, 0)
#define OPERAND GENMASK(7, 3)

uint8_t maxsim_pec(const uint8_t *data, size_t size)
{
	unsigned pec = 0;

	for (size_t i = 0; i < size; i++) {
		pec ^= data[i];
		for (int bit = 0; bit < 8; bit++)
			pec = pec >> 1 ^ (-(pec & 1) & PEC_POLYNOMIAL);
	}
	return pec;
}

/* Each bit is followed by its complement. */
uint8_t maxsim_encode(unsigned nibble)
{
	unsigned spread = (nibble & 1) | (nibble & 2) << 1 | (nibble & 4) << 2 | (nibble & 8) << 3;

	return spread | (spread ^ 0x55) << 1;
}

int maxsim_decode(uint8_t character)
{
	if (((character ^ character >> 1) & 0x55) != 0x55)
		return -1;
	return (character & 1) | (character >> 1 & 2) | (character >> 2 & 4) | (character >> 3 & 8);
}

static unsigned own_address(const struct device *device)
{
	return FIELD_GET(OWN_ADDRESS, device->reg[ADDRESS]);
}

static bool is_master(const struct device *device, enum path path)
{
	return path == (uart_mode(device) != UART_DUAL || (device->reg[DEVCFG1] & UARTHOST) ? PATH_UP : PATH_DOWN);
}

/* Table 45. */
static unsigned data_check(unsigned alerts)
{
	unsigned status = ALRTRST | ALRTMSMTCH | ALRTBLKOVST | ALRTBLKUVST | ALRTINTRFC | ALRTCAL | ALRTCBAL;

	return when(alerts & (ALRTFMEA1 | ALRTFMEA2), BIT(6)) | when(alerts & status, BIT(5)) |
	       when(alerts & ALRTAUXOVST, BIT(4)) | when(alerts & ALRTAUXUVST, BIT(3)) |
	       when(alerts & ALRTCELLOVST, BIT(2)) | when(alerts & ALRTCELLUVST, BIT(1)) |
	       when(alerts & ALRTCSAST, BIT(0));
}

/* Whether the PEC after so many bytes has arrived and fits; if not, the path's flag is raised. */
static bool check_pec(struct device *device, enum path path, size_t size)
{
	const struct receiver *receiver = &device->receivers[path];

	if (receiver->n_nibbles / 2 >= size + receiver->has_pec &&
	    (!receiver->has_pec || maxsim_pec(receiver->in, size + 1) == 0))
		return true;
	device->reg[STATUS2] |= ALRTPECUP >> path;
	return false;
}

static enum role begin_read(struct device *device, struct receiver *receiver, size_t header_size, unsigned n_registers,
			    unsigned n_earlier)
{
	unsigned first = receiver->in[header_size - 1];

	if (first >= N_REGISTERS && header_size == 2 && has(device, QUIRK_INVALID_READS_IGNORED))
		return ROLE_PASS;
	receiver->header_size = header_size;
	receiver->own_size = 2 * n_registers;
	receiver->earlier_size = 2 * (n_earlier % MAX_DEVICES);
	receiver->alerts = maxsim_alerts(device);
	for (unsigned i = 0; i < n_registers; i++) {
		uint16_t value = maxsim_read(device, first + i);

		receiver->out[header_size + 2 * i] = value & 0xff;
		receiver->out[header_size + 2 * i + 1] = value >> 8;
	}
	return ROLE_READ;
}

static enum role role_by_command(struct device *device, enum path path)
{
	struct receiver *receiver = &device->receivers[path];
	unsigned command = receiver->in[0], operation = command & OPERATION;

	if (command == HELLOALL)
		return (device->reg[ADDRESS] & ADDRUNLOCK) && is_master(device, path) ? ROLE_HELLO : ROLE_PASS;
	if (command == UPHOST || command == DOWNHOST) {
		bool own_path = path == (command == UPHOST ? PATH_UP : PATH_DOWN);

		if (uart_mode(device) != UART_DUAL)
			return ROLE_PASS;
		device->reg[STATUS2] |= when(!own_path, ALRTDUALUART);
		return own_path && !is_master(device, path) ? ROLE_HOST : ROLE_PASS;
	}
	if (command == ALERTPACKET) {
		receiver->alerts = maxsim_alerts(device) & ~ALRTSCAN;
		return ROLE_ALERT;
	}
	if (command == READALL || operation == READBLOCK)
		return ROLE_HEADER;
	if (command == WRITEALL)
		return ROLE_WRITE;
	if (FIELD_GET(OPERAND, command) != own_address(device))
		return ROLE_PASS;
	return operation == WRITEDEVICE ? ROLE_WRITE : operation == READDEVICE ? ROLE_HEADER : ROLE_PASS;
}

/* Called after each byte until the header says what to do. */
static enum role choose_role(struct device *device, enum path path, size_t n_bytes)
{
	struct receiver *receiver = &device->receivers[path];
	unsigned command = receiver->in[0], address = device->reg[ADDRESS], own = own_address(device);
	unsigned n_registers = FIELD_GET(OPERAND, command);

	if (n_bytes == 1)
		return role_by_command(device, path);
	if (command == READALL)
		return begin_read(device, receiver, 2, 1,
				  path == PATH_UP ? own - FIELD_GET(BOTTOM_ADDRESS, address)
						  : FIELD_GET(TOP_ADDRESS, address) - own);
	if ((command & OPERATION) == READDEVICE)
		return begin_read(device, receiver, 2, 1, 0);
	if (receiver->in[1] != own || (n_registers == 0 && has(device, QUIRK_NO_BLOCK_OF_32)))
		return ROLE_PASS;
	return n_bytes == 2 ? ROLE_HEADER : begin_read(device, receiver, 3, n_registers ? n_registers : 32, 0);
}

/* The device's own data goes first, and all that follows the header moves back over the fill bytes. */
static unsigned read_byte(struct device *device, enum path path, size_t index)
{
	const struct receiver *receiver = &device->receivers[path];
	size_t check_index = receiver->header_size + receiver->earlier_size, from = index - receiver->own_size;

	if (index < receiver->header_size + receiver->own_size)
		return receiver->out[index];
	if (from < check_index)
		return receiver->in[from];
	if (from == check_index)
		return receiver->in[from] | data_check(receiver->alerts) |
		       when(!check_pec(device, path, from + 1), BAD_PEC);
	if (receiver->has_pec && from == check_index + 1)
		return maxsim_pec(receiver->out, index);
	if (receiver->has_alive && from == check_index + 1 + receiver->has_pec)
		return receiver->in[from] + 1U;
	return receiver->in[index];
}

static unsigned alert_byte(const struct device *device, const struct receiver *receiver, size_t index)
{
	unsigned bit = own_address(device) ^ when(has(device, QUIRK_ALERT_BITS_REVERSED), 7),
		 byte = receiver->in[index];

	if (index < ALERT_STATUS_INDEX)
		return byte | when(receiver->alerts && index == 1 + bit / 8, BIT(bit % 8));
	if (index < ALERT_SIZE)
		return byte | receiver->alerts >> 8 * (index - ALERT_STATUS_INDEX);
	/* A PEC that arrives wrong leaves wrong. */
	if (index == ALERT_SIZE && receiver->has_pec)
		return byte ^ maxsim_pec(receiver->in, index) ^ maxsim_pec(receiver->out, index);
	return byte;
}

static bool steps_alive(const struct device *device, enum path path)
{
	const struct receiver *receiver = &device->receivers[path];

	if (!is_master(device, path))
		return false;
	if (receiver->in[1] == DEVCFG1 && has(device, QUIRK_ALIVE_AT_ONCE))
		return receiver->in[3] & ALIVECNTEN >> 8;
	return receiver->has_alive;
}

/* The low nibble of the result never depends on the high nibble of the incoming byte, which may not be there yet. */
static unsigned outgoing_byte(struct device *device, enum path path, size_t index)
{
	const struct receiver *receiver = &device->receivers[path];
	unsigned byte = receiver->in[index];

	switch (receiver->role) {
	case ROLE_READ:
		return read_byte(device, path, index);
	case ROLE_ALERT:
		return alert_byte(device, receiver, index);
	case ROLE_WRITE:
		return byte + (index == (size_t)WRITE_SIZE + receiver->has_pec && steps_alive(device, path));
	case ROLE_HELLO:
	case ROLE_HOST:
		if (index != COUNT_INDEX)
			return byte;
		byte = receiver->role == ROLE_HELLO && path == PATH_DOWN ? byte - 1 : byte + 1;
		return has(device, QUIRK_COUNTS_TO_32) ? byte : byte % MAX_DEVICES;
	default:
		return byte;
	}
}

static void execute(struct device *device, enum path path, enum role role)
{
	const struct receiver *receiver = &device->receivers[path];
	bool has_count = receiver->n_nibbles / 2 > COUNT_INDEX;

	if (role == ROLE_HELLO && has_count) {
		put(device, ADDRESS, ADDRUNLOCK | OWN_ADDRESS, false);
		device->reg[ADDRESS] |= receiver->in[COUNT_INDEX] & OWN_ADDRESS;
	} else if (role == ROLE_HOST && has_count) {
		put(device, DEVCFG1, UARTHOST, path == PATH_UP);
	} else if (role == ROLE_ALERT) {
		check_pec(device, path, ALERT_SIZE);
	} else if (role == ROLE_WRITE && check_pec(device, path, WRITE_SIZE)) {
		if (is_master(device, path))
			maxsim_write(device, receiver->in[1], receiver->in[2] | receiver->in[3] << 8);
		else
			device->reg[STATUS2] |= ALRTDUALUART;
	}
}

static void begin_packet(const struct device *device, struct receiver *receiver)
{
	receiver->role = ROLE_HEADER;
	receiver->n_nibbles = 0;
	receiver->has_pec = !(device->reg[DEVCFG1] & NOPEC);
	receiver->has_alive = device->reg[DEVCFG1] & ALIVECNTEN;
}

static void take_nibble(struct device *device, enum path path, struct burst *burst, size_t at, unsigned nibble)
{
	struct receiver *receiver = &device->receivers[path];
	size_t index = receiver->n_nibbles / 2;
	bool high = receiver->n_nibbles % 2;

	if (index >= LONGEST_PACKET)
		return;
	receiver->n_nibbles++;
	receiver->in[index] = high ? receiver->in[index] | nibble << 4 : nibble;
	receiver->out[index] = outgoing_byte(device, path, index);
	burst->data[at] = maxsim_encode(receiver->out[index] >> (high ? 4 : 0));
	if (high && receiver->role == ROLE_HEADER) {
		maxsim_run(device, arrival_us(burst, at));
		if (receiver->role == ROLE_HEADER)
			receiver->role = choose_role(device, path, index + 1);
	}
}

void maxsim_process(struct device *device, enum path path, struct burst *burst)
{
	struct receiver *receiver = &device->receivers[path];

	for (size_t i = 0; i < burst->size; i++) {
		uint8_t character = burst->data[i];
		int nibble = maxsim_decode(character);

		if (nibble >= 0) {
			if (receiver->role != ROLE_PASS)
				take_nibble(device, path, burst, i, (unsigned)nibble);
		} else if (character == PREAMBLE) {
			begin_packet(device, receiver);
		} else if (character == STOP) {
			maxsim_run(device, arrival_us(burst, i));
			execute(device, path, receiver->role);
			receiver->role = ROLE_PASS;
		} else {
			/* The rest passes untouched, so that the host sees the error too. */
			device->reg[STATUS2] |= (character == PARITY_ERROR ? ALRTPARUP : ALRTMANUP) >> path;
			receiver->role = ROLE_PASS;
		}
	}
}
