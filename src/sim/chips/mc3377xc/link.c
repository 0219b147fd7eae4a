/* Frames on SPI and TPL, and waking by either (data sheet, section 10). */
#include <string.h>

#include "chip.h"

#define FRAME_SIZE 6
#define CRC_SEED 0x42
#define CRC_POLYNOMIAL 0x2f
#define RESPONSE BIT(7)
#define ADDRESS GENMASK(6, 0)
#define COUNTER GENMASK(7, 4)
#define COMMAND GENMASK(1, 0)
#define READ_COUNT GENMASK(6, 0)
enum { COMMAND_NOP, COMMAND_READ, COMMAND_WRITE, COMMAND_GLOBAL_WRITE };

/* Table 9, at whichever end of each range is harder on the host. */
#define SPI_MODE 1
#define SPI_MAX_HZ 4000000
#define CSB_WAKE_US 65
#define POWER_UP_US 440
#define WAKE_DELAY_MIN_US 500
#define WAKE_DELAY_MAX_US 700
#define WAKE_RETRY_US 1300
#define WAKE_PER_CHIP_US 750
#define PORT_DELAY_NS 950

#define TPL_HZ 2000000
#define TPL_TOLERANCE_HZ (TPL_HZ / 20)
#define TPL_FRAME_US 26 /* 48 bits and the two symbols around them */
#define TPL_RESPONSE_US 5
#define TPL_GAP_US 4

/* What follows a spoilt frame may break a rule only because that frame was lost. */
#define EXCUSED_US (10 * US_PER_MS)

static uint8_t crc8(const uint8_t *bytes)
{
	uint8_t crc = CRC_SEED;

	for (size_t i = 0; i < FRAME_SIZE - 1; i++) {
		crc ^= bytes[i];
		for (int bit = 0; bit < 8; bit++)
			crc = (uint8_t)(crc << 1 ^ (crc & BIT(7) ? CRC_POLYNOMIAL : 0));
	}
	return crc;
}

static bool decode(const struct spi_frame *frame, struct message *ret)
{
	const uint8_t *bytes = frame->tx;

	if (frame->size != FRAME_SIZE || !bytes || crc8(bytes) != bytes[5])
		return false;
	*ret = (struct message){
		.data = (uint16_t)(bytes[0] << 8 | bytes[1]),
		.response = bytes[2] & RESPONSE,
		.address = bytes[2] & ADDRESS,
		.cid = bytes[3] & CID,
		.command = bytes[4] & COMMAND,
	};
	return true;
}

static void encode(struct chip *chip, const struct message *message, uint8_t *bytes)
{
	bytes[0] = message->data >> 8;
	bytes[1] = message->data & LOW_BYTE;
	bytes[2] = message->address | (message->response ? RESPONSE : 0);
	bytes[3] = message->cid;
	bytes[4] = FIELD_PREP(COUNTER, chip->state.counter++) | message->command;
	bytes[5] = crc8(bytes);
}

static uint8_t cid_of(const struct chip *chip)
{
	return chip->state.reg[INIT] & CID;
}

static struct message answer(const struct chip *chip, unsigned address, uint16_t data, uint8_t command)
{
	return (struct message){
		.data = data, .response = true, .address = address, .cid = cid_of(chip), .command = command
	};
}

static uint64_t select_us(const struct spi_frame *frame, uint32_t speed_hz)
{
	return frame->size * 8 * US_PER_S / speed_hz + frame->hold_us;
}

static void count_error(struct chip *chip)
{
	uint16_t *reg = chip->state.reg;

	reg[FAULT1_STATUS] |= COM_ERR_FLT;
	if (reg[COM_STATUS] == HIGH_BYTE)
		reg[FAULT1_STATUS] |= COM_ERR_OVR_FLT;
	else
		reg[COM_STATUS] += FIELD_PREP(HIGH_BYTE, 1);
}

/* Returns whether the chip acts on the request, which is NULL for a frame that failed its checks. */
static bool accept_request(struct chip *chip, const struct spi_frame *frame, const struct message *request)
{
	bool local = request && !request->response && request->command != COMMAND_GLOBAL_WRITE &&
		     request->cid == cid_of(chip);

	if (local || chip->mode == MODE_INIT || (request && chip->defects[QUIRK_ANY_TRAFFIC_KEEPS_ALIVE]))
		m3377_keep_alive(chip);
	if (!request) {
		count_error(chip);
		if (frame->size == FRAME_SIZE)
			chip->excused_until_us = chip->now_us + EXCUSED_US;
		return false;
	}
	return local || (chip->chain->tpl && !request->response && request->command == COMMAND_GLOBAL_WRITE);
}

static void check_not_early(struct chip *chip, const struct message *request)
{
	if (chip->mode == MODE_RESET && chip->state.reset_by_host && request && request->command == COMMAND_WRITE &&
	    request->address == INIT)
		m3377_violation(chip, "INIT was written less than 5 ms after a reset");
}

/* Returns whether the chip can make out the bits at all. */
static bool check_spi_clock(struct chip *chip, uint8_t mode, const struct spi_frame *frame)
{
	if (frame->size == 0)
		return false;
	if (mode != SPI_MODE)
		m3377_violation(chip, "the SPI mode is not 1");
	else if (frame->speed_hz > SPI_MAX_HZ)
		m3377_violation(chip, "the SPI clock is above 4 MHz");
	return mode == SPI_MODE && frame->speed_hz <= SPI_MAX_HZ;
}

static void execute_on_spi(struct chip *chip, const struct message *request)
{
	unsigned address = request->address;
	uint8_t command = request->command;
	uint16_t data = 0;

	if (command == COMMAND_READ) {
		data = m3377_read(chip, address);
	} else if (command == COMMAND_WRITE) {
		m3377_write(chip, address, request->data, false);
		if (chip->mode == MODE_RESET)
			return;
		data = m3377_peek(chip, address);
		if (!chip->defects[QUIRK_READBACK_SAYS_WRITE])
			command = COMMAND_READ;
	} else if (chip->defects[QUIRK_NOP_ANSWER_HAS_DATA]) {
		data = m3377_peek(chip, SYS_CFG1);
	}
	chip->state.next_answer = answer(chip, address, data, command);
}

static void shift_out(struct chip *chip, const struct spi_frame *frame)
{
	uint8_t bytes[FRAME_SIZE];

	encode(chip, &chip->state.next_answer, bytes);
	chip->state.next_answer = (struct message){ 0 };
	if (frame->size > 0)
		memcpy(frame->rx, bytes, MIN(frame->size, sizeof(bytes)));
}

void m3377_spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us)
{
	struct chip *chip = &chain->chips[0];
	uint64_t low_us = select_us(frame, frame->speed_hz);
	struct message request;

	if (frame->size > 0)
		memset(frame->rx, 0, frame->size);
	m3377_advance(chain, now_us);
	if (chip->board->cut_off || chain->tpl)
		return;

	bool valid = check_spi_clock(chip, mode, frame) && decode(frame, &request);
	bool listened = is_listening(chip);

	if (valid && (request.response || request.command == COMMAND_GLOBAL_WRITE))
		m3377_violation(chip, "a response or a global write was sent on SPI");
	if (frame->size != 0 && frame->size != FRAME_SIZE && low_us < CSB_WAKE_US)
		m3377_violation(chip, "a frame is not 48 bits long");
	check_not_early(chip, valid ? &request : NULL);
	if (listened)
		shift_out(chip, frame);

	/* The chip acts when CSB rises. */
	m3377_run(chip, now_us + low_us);
	if (is_dormant(chip) && low_us >= CSB_WAKE_US && !timer_runs(chip, TIMER_WAKE)) {
		chip->state.reg[FAULT1_STATUS] |= CSB_WUP_FLT;
		start_timer(chip, TIMER_WAKE, POWER_UP_US);
	}
	if (listened && is_listening(chip) && accept_request(chip, frame, valid ? &request : NULL))
		execute_on_spi(chip, &request);
}

static bool forwards(const struct chip *chip)
{
	return is_running(chip) && !(chip->state.reg[INIT] & BUS_FW);
}

static void wake_at(struct chip *chip, uint64_t time_us)
{
	chip->state.due_us[TIMER_WAKE] = MIN(chip->state.due_us[TIMER_WAKE], time_us);
}

/* Section 10.2.6: a chip that leaves Sleep sends the sequence on. One that has no CID yet does not. */
void m3377_wake_neighbours(struct chip *chip, ptrdiff_t direction, uint64_t start_us)
{
	struct sim_chips *chain = chip->chain;

	for (ptrdiff_t i = chip - chain->chips + direction; i >= 0 && i < (ptrdiff_t)chain->n_chips; i += direction) {
		struct chip *next = &chain->chips[i];

		if (chain->chips[direction > 0 ? i : i + 1].board->cut_off)
			return;
		if (is_dormant(next)) {
			start_us += WAKE_PER_CHIP_US;
			wake_at(next, start_us);
		} else if (is_listening(next)) {
			count_error(next);
			count_error(next);
		}
		if (next->mode != MODE_SLEEP && !forwards(next))
			return;
	}
}

/* Any two messages wake a chip if they start the right time apart. After a miss it ignores the bus for a while. */
static void hear_while_dormant(struct chip *chip, uint64_t start_us)
{
	struct chip_state *state = &chip->state;
	uint64_t first_us = state->first_wake_message_us;

	if (timer_runs(chip, TIMER_WAKE))
		return;
	if (first_us == NEVER_US || start_us - first_us >= WAKE_RETRY_US) {
		state->first_wake_message_us = start_us;
		state->wake_attempt_spoilt = false;
		return;
	}
	if (start_us - first_us < WAKE_DELAY_MIN_US || start_us - first_us > WAKE_DELAY_MAX_US)
		state->wake_attempt_spoilt = true;
	if (state->wake_attempt_spoilt)
		return;

	wake_at(chip, first_us + WAKE_PER_CHIP_US);
	if (chip->mode == MODE_SLEEP)
		m3377_wake_neighbours(chip, 1, first_us + WAKE_PER_CHIP_US);
}

static void answer_on_tpl(struct chip *chip, const struct message *request, uint64_t way_back_us,
			  struct sim_reply *reply)
{
	unsigned count = MAX(request->data & READ_COUNT, 1U);
	uint64_t start_us = chip->now_us + TPL_RESPONSE_US;

	for (unsigned i = 0; i < count; i++) {
		unsigned address = (request->address + i) & ADDRESS;
		struct message message = answer(chip, address, m3377_read(chip, address), COMMAND_READ);
		uint8_t bytes[FRAME_SIZE];

		encode(chip, &message, bytes);
		if (reply->size + FRAME_SIZE <= reply->capacity) {
			memcpy(reply->data + reply->size, bytes, FRAME_SIZE);
			reply->size += FRAME_SIZE;
		}
	}
	reply->end_us = start_us + count * (TPL_FRAME_US + TPL_GAP_US) - TPL_GAP_US + way_back_us;
	chip->chain->answer_end_us = reply->end_us;
}

/* Returns whether the chips can make out the bits at all. */
static bool check_tpl_timing(struct sim_chips *chain, const struct spi_frame *frame, uint32_t speed_hz, uint64_t now_us)
{
	bool clock_fits = speed_hz >= TPL_HZ - TPL_TOLERANCE_HZ && speed_hz <= TPL_HZ + TPL_TOLERANCE_HZ;

	if (now_us < chain->answer_end_us)
		m3377_violation(chain->chips, "a frame was sent while a chip was answering");
	if (frame->size == FRAME_SIZE && !clock_fits)
		m3377_violation(chain->chips, "the TPL clock is not 2 MHz");
	return clock_fits;
}

void m3377_tpl(struct sim_chips *chain, const struct spi_frame *frame, uint64_t now_us, struct sim_reply *reply)
{
	uint32_t speed_hz = frame->speed_hz ? frame->speed_hz : TPL_HZ;
	uint64_t end_us = now_us + select_us(frame, speed_hz);
	bool answered = false, travels = chain->tpl;
	struct message decoded;

	m3377_advance(chain, now_us);

	bool valid = check_tpl_timing(chain, frame, speed_hz, now_us) && decode(frame, &decoded);
	const struct message *request = valid ? &decoded : NULL;

	if (request && request->response)
		m3377_violation(chain->chips, "a request has the response bit set");

	for (size_t i = 0; travels && i < chain->n_chips && !chain->chips[i].board->cut_off; i++) {
		struct chip *chip = &chain->chips[i];
		uint64_t delay_us = (i + 1) * PORT_DELAY_NS / 1000;

		m3377_run(chip, end_us + delay_us);
		/* A repeater has passed the frame on before it knows what the frame says. */
		travels = forwards(chip);
		check_not_early(chip, request);
		if (is_dormant(chip))
			hear_while_dormant(chip, now_us);
		if (!is_listening(chip) || !accept_request(chip, frame, request) || request->command == COMMAND_NOP)
			continue;

		if (request->command != COMMAND_READ) {
			m3377_write(chip, request->address, request->data, request->command == COMMAND_GLOBAL_WRITE);
		} else if (answered) {
			m3377_violation(chip, "two chips have the same CID");
		} else {
			answer_on_tpl(chip, request, delay_us, reply);
			answered = true;
		}
	}
}
