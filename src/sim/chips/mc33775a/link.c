/* Frames, their way along the chain, and the two links that carry them. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "chip.h"

#define HEAD_CMD GENMASK(15, 14)
#define HEAD_MADD BIT(13)
#define HEAD_CADD GENMASK(12, 10)
#define HEAD_DEVADD GENMASK(9, 4)
#define HEAD_MSGCNT GENMASK(3, 0)
#define DATA_DATLEN GENMASK(15, 14)
#define DATA_REGADD GENMASK(13, 0)
#define READ_RESERVED GENMASK(15, 11)
#define READ_PAD BIT(10)
#define READ_RESPLEN GENMASK(9, 8)
#define READ_NUMREG GENMASK(7, 0)

#define ALL_DEVICES 63
#define ALL_CHAINS 7
#define ERROR_REGADD 0x3fff
#define WAKE_UP_WORD 0xffee
#define FRAME_POLYNOMIAL 0x3d65
#define MAX_DATA_WORDS 4U
#define FRAME_SIZE(n_data) (2 * (size_t)(n_data) + 6)
#define TPL_HZ 2000000

enum command { CMD_NOP, CMD_READ, CMD_WRITE, CMD_RESPONSE };

struct request {
	uint16_t error;		 /* the flag that it earns in FEH_COM_FLT_STAT, or 0 */
	const char *broken_rule; /* set if the host, and not the link, spoilt it */
	enum command command;
	unsigned chain, device, address, n_data;
	uint16_t data[MAX_DATA_WORDS];
};

uint16_t m775_crc_step(uint16_t crc, uint16_t word, uint16_t polynomial)
{
	crc ^= word;
	for (int bit = 0; bit < 16; bit++)
		crc = (uint16_t)(crc << 1 ^ (crc >> 15) * polynomial);
	return crc;
}

static uint64_t wire_us(size_t size, uint32_t speed_hz)
{
	return (size * CHAR_BIT * US_PER_S + speed_hz - 1) / speed_hz;
}

static struct request malformed(const char *rule)
{
	return (struct request){ .error = COM_FRAME, .broken_rule = rule };
}

static const char *find_broken_rule(const struct request *request, uint16_t head, size_t size)
{
	if (request->command == CMD_RESPONSE || (head & HEAD_MADD))
		return "the host sent a RESPONSE, or set MADD";
	if (request->chain == 0)
		return "CADD cannot be 0";
	if (request->command != CMD_NOP && FRAME_SIZE(request->n_data) > size)
		return "DATLEN is higher than the length of the data";
	if (request->command == CMD_READ && (request->data[0] & READ_RESERVED))
		return "the five highest bits of a READ's data must be 0";
	if (request->command == CMD_READ && request->device == ALL_DEVICES)
		return "a READ was broadcast";
	return NULL;
}

static struct request parse(const uint8_t *bytes, size_t size)
{
	uint16_t words[MAX_DATA_WORDS + 3] = { 0 }, crc = 0;

	if (size % 2 || size < FRAME_SIZE(1) || size > FRAME_SIZE(MAX_DATA_WORDS))
		return malformed("a frame has 8, 10, 12 or 14 bytes");
	for (size_t i = 0; i < size / 2; i++) {
		words[i] = (uint16_t)(bytes[2 * i] << 8 | bytes[2 * i + 1]);
		crc = m775_crc_step(crc, words[i], FRAME_POLYNOMIAL);
	}
	if (crc != 0)
		return (struct request){ .error = COM_CRC };

	struct request request = {
		.command = FIELD_GET(HEAD_CMD, words[0]),
		.chain = FIELD_GET(HEAD_CADD, words[0]),
		.device = FIELD_GET(HEAD_DEVADD, words[0]),
		.address = FIELD_GET(DATA_REGADD, words[1]),
		.n_data = FIELD_GET(DATA_DATLEN, words[1]) + 1,
	};

	memcpy(request.data, &words[2], sizeof(request.data));
	const char *rule = find_broken_rule(&request, words[0], size);

	return rule ? malformed(rule) : request;
}

static void append_word(struct sim_chips *chain, uint16_t word)
{
	chain->reply[chain->reply_size++] = (uint8_t)(word >> 8);
	chain->reply[chain->reply_size++] = (uint8_t)word;
}

/* `words` has room for the head, and then holds the data head and the data. */
static void append_response(struct chip *chip, const struct request *request, uint16_t *words, unsigned n_data)
{
	unsigned chain = request->device ? FIELD_GET(COM_CADD, REG(chip, SYS_COM_CFG)) : request->chain;
	uint16_t crc = 0;

	words[0] = FIELD_PREP(HEAD_CMD, CMD_RESPONSE) | FIELD_PREP(HEAD_CADD, chain) |
		   FIELD_PREP(HEAD_DEVADD, request->device) | FIELD_PREP(HEAD_MSGCNT, chip->message_count++);
	for (unsigned i = 0; i < n_data + 2; i++) {
		append_word(chip->chain, words[i]);
		crc = m775_crc_step(crc, words[i], FRAME_POLYNOMIAL);
	}
	append_word(chip->chain, crc);
}

/* An error frame takes the place, and the length, of the frame that would have held the offending register. */
static void answer(struct chip *chip, const struct request *request)
{
	unsigned total = FIELD_GET(READ_NUMREG, request->data[0]) + 1;
	unsigned per_frame = FIELD_GET(READ_RESPLEN, request->data[0]) + 1;

	chip->chain->reply_frame_size = FRAME_SIZE(per_frame);
	for (unsigned done = 0; done < total; done += per_frame) {
		unsigned first = request->address + done, n_read = MIN(per_frame, total - done), i = 0;
		unsigned n_sent = request->data[0] & READ_PAD ? per_frame : n_read;
		uint16_t words[MAX_DATA_WORDS + 2] = { 0 };

		while (i < n_read && m775_read(chip, (first + i) & DATA_REGADD, &words[2 + i]))
			i++;

		bool last = i < n_read && HAS(chip, QUIRK_SHORT_ERROR_FRAME);

		if (i < n_read) {
			memset(words, 0, sizeof(words));
			words[2] = (first + i) & DATA_REGADD;
			first = ERROR_REGADD;
		}
		if (last)
			n_sent = n_read = 1;
		words[1] = FIELD_PREP(DATA_DATLEN, (HAS(chip, QUIRK_DATLEN_SKIPS_PADDING) ? n_read : n_sent) - 1) |
			   FIELD_PREP(DATA_REGADD, first);
		append_response(chip, request, words, n_sent);
		if (last)
			break;
	}
}

static bool is_addressed(const struct chip *chip, const struct request *request)
{
	uint16_t own = REG(chip, SYS_COM_CFG);
	unsigned device = FIELD_GET(COM_DADD, own);

	return (request->device == device || request->device == ALL_DEVICES) &&
	       (device == 0 || request->chain == FIELD_GET(COM_CADD, own) || request->chain == ALL_CHAINS);
}

static void execute(struct chip *chip, const struct request *request)
{
	/* Of two chips with one address, the host hears the nearer. */
	if (request->command == CMD_READ && chip->chain->reply_size == 0) {
		answer(chip, request);
		m775_settle(chip);
	}
	for (unsigned i = 0; request->command == CMD_WRITE && i < request->n_data && chip->mode == MODE_ACTIVE; i++) {
		m775_write(chip, (request->address + i) & DATA_REGADD, request->data[i]);
		m775_settle(chip);
	}
	if (request->device != ALL_DEVICES || !HAS(chip, QUIRK_BROADCAST_NO_KEEP_ALIVE))
		m775_keep_alive(chip);
}

static void take(struct chip *chip, const struct request *request)
{
	if (request->error)
		m775_link_error(chip, request->error);
	else if (is_addressed(chip, request))
		execute(chip, request);
	else if (HAS(chip, QUIRK_ANY_TRAFFIC_KEEPS_ALIVE))
		m775_keep_alive(chip);
}

/* A chip that only passes the frame on is left behind in time, which keeps a long chain cheap. */
static bool only_passes(const struct chip *chip, const struct request *request)
{
	return chip->mode == MODE_ACTIVE && chip->timers[TIMER_TIMEOUT] > chip->chain->now_us && !request->error &&
	       !is_addressed(chip, request) && !HAS(chip, QUIRK_ANY_TRAFFIC_KEEPS_ALIVE);
}

/* Any traffic wakes a chip, and is lost to it. */
static bool hears(struct chip *chip)
{
	if (chip->board->cut_off || chip->chain->now_us < chip->deaf_until_us)
		return false;
	if (chip->mode == MODE_ACTIVE)
		return true;
	m775_wake(chip, WAKEUP_BY_LINK);
	return false;
}

static bool forwards(const struct chip *chip)
{
	return (REG(chip, SYS_COM_CFG) & COM_DADD) && (REG(chip, SYS_COM_CFG) & COM_BUSFW);
}

/* Leaves the responses in chain->reply. A frame takes effect when its last bit has arrived. */
static void deliver(struct sim_chips *chain, const struct request *request)
{
	bool wake_up = !request->error && request->command == CMD_NOP && request->data[0] == WAKE_UP_WORD;
	size_t n_heard = 0;

	m775_run_wave(chain, chain->now_us);
	for (bool onward = true; onward && n_heard < chain->n_chips; n_heard++) {
		struct chip *chip = &chain->chips[n_heard];
		bool passes = only_passes(chip, request);

		if (!passes)
			m775_run(chip, chain->now_us);
		if (!hears(chip))
			break;
		onward = forwards(chip) || wake_up;
		if (!passes)
			take(chip, request);
	}
	if (n_heard > 0 && request->broken_rule)
		m775_violation(chain, request->broken_rule);
	if (wake_up && n_heard > 0 && n_heard + 1 < chain->n_chips && !chain->chips[n_heard].board->cut_off) {
		chain->wave_chip = n_heard + 1;
		chain->wave_us = chain->now_us + ASSUMED_WAKE_HOP_US;
	}
	m775_pass_alarms(chain);
}

static void await_last_bit(struct sim_chips *chain, const struct spi_frame *frame, uint64_t now_us)
{
	chain->now_us = MAX(chain->now_us, now_us + wire_us(frame->size, frame->speed_hz));
}

void m775_tpl(struct sim_chips *chain, const struct spi_frame *frame, uint64_t now_us, struct sim_reply *reply)
{
	struct request request = parse(frame->tx, frame->size);

	await_last_bit(chain, frame, now_us);
	if (now_us < chain->busy_until_us)
		request = malformed("a frame was sent while responses were on the wire");
	else if (llabs((long long)frame->speed_hz - TPL_HZ) > ASSUMED_TPL_TOLERANCE_HZ)
		request = malformed("TPL runs at 2 Mbit/s");

	chain->reply_size = 0;
	deliver(chain, &request);
	if (chain->reply_size == 0)
		return;

	size_t n_gaps = (chain->reply_size - 1) / chain->reply_frame_size;
	size_t size = MIN(chain->reply_size, reply->capacity - reply->size);

	memcpy(reply->data + reply->size, chain->reply, size);
	reply->size += size;
	reply->end_us = chain->now_us + ASSUMED_TURNAROUND_US + wire_us(chain->reply_size, TPL_HZ) +
			n_gaps * ASSUMED_FRAME_GAP_US;
	chain->busy_until_us = reply->end_us;
}

/* Returns whether a response was waiting. */
static bool shift_out(struct sim_chips *chain, const struct spi_frame *frame)
{
	struct chip *chip = &chain->chips[0];
	size_t size = MIN(chain->reply_frame_size, chain->reply_size - chain->reply_sent);

	if (size == 0 || chip->mode != MODE_ACTIVE) {
		chain->reply_size = chain->reply_sent = 0;
		return false;
	}
	memcpy(frame->rx, chain->reply + chain->reply_sent, MIN(size, frame->size));
	chain->reply_sent += size;
	if (size != frame->size)
		m775_link_error(chip, COM_RSPLENERR);
	return true;
}

/*
 * One response leaves in each transfer after a READ. Anything but a NOP discards those that are left. That is no
 * violation, because a host cannot know that one of its NOPs was lost.
 */
void m775_spi(struct sim_chips *chain, uint8_t mode, const struct spi_frame *frame, uint64_t now_us)
{
	struct chip *chip = &chain->chips[0];
	struct request request = parse(frame->tx, frame->size);
	bool clocked_well = mode == ASSUMED_SPI_MODE && frame->speed_hz <= ASSUMED_SPI_MAX_HZ;

	memset(frame->rx, 0, frame->size);
	await_last_bit(chain, frame, now_us);
	m775_run(chip, chain->now_us);
	if (chip->board->cut_off)
		return;

	if (!clocked_well) {
		request = malformed("SPI needs mode 1 and at most 4 MHz");
	} else if (shift_out(chain, frame) && !request.error && request.command != CMD_NOP) {
		if (HAS(chip, QUIRK_DEAF_WHILE_ANSWERING))
			return;
		chain->reply_size = chain->reply_sent = 0;
	}
	deliver(chain, &request);
}
