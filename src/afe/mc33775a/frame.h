/* The MC33775A's frames, which are the same on SPI and TPL. Pure functions of bytes. */
#pragma once

#include "bmsd/base.h"

#define FRAME_MAX_WORDS 4
#define FRAME_SIZE(n_words) (6 + 2 * (size_t)(n_words))
#define DEVICE_UNENUMERATED 0
#define DEVICE_ALL 63
#define FRAME_COUNTER_PERIOD 16
#define COUNTER_UNKNOWN (-1)

struct mc33775a_target {
	uint8_t chain, device;
	uint16_t address;
};

struct mc33775a_read {
	struct mc33775a_target target;
	uint8_t count;	   /* of registers */
	uint8_t per_frame; /* 1 to 4; the last frame is padded to it */
};

uint16_t mc33775a_crc(const uint8_t *data, size_t size);

/* Each returns the size of the frame. */
size_t mc33775a_frame_nop(uint8_t *frame, struct mc33775a_target target);
size_t mc33775a_frame_write(uint8_t *frame, struct mc33775a_target target, const uint16_t *values, size_t count);
size_t mc33775a_frame_read(uint8_t *frame, const struct mc33775a_read *read);

size_t mc33775a_reply_frames(const struct mc33775a_read *read);
size_t mc33775a_reply_size(const struct mc33775a_read *read);

/*
 * Checks every frame of a reply of mc33775a_reply_size() bytes, and fills in the values only if all pass. `counter` is
 * the MSGCNT expected of the first frame, and becomes that of the next reply whatever the result.
 * -ETIMEDOUT: an idle line. -EBADMSG: CRC. -EPROTO: not the answer to this read. -EFAULT: the chip reports an access
 * error. -EILSEQ: MSGCNT.
 */
int mc33775a_reply_parse(const struct mc33775a_read *read, const uint8_t *reply, int *counter, uint16_t *values);
