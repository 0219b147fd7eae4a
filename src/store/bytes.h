/* Little-endian fields, and the checksummed frame that every stored format is made of. */
#pragma once

#include "bmsd/base.h"

/* Grows as it is written to. After a failed allocation it ignores what follows, so check `failed` once, at the end. */
struct bytes {
	uint8_t *data;
	size_t size, capacity;
	bool failed;
};

void bytes_release(struct bytes *bytes);
void put_raw(struct bytes *bytes, const void *data, size_t size);
void put_uint(struct bytes *bytes, uint64_t value, size_t width);
void put_f32(struct bytes *bytes, float value);
void put_f64(struct bytes *bytes, double value);
void put_text(struct bytes *bytes, const char *text);

/* Past the end it yields zeros and sets `failed`. */
struct reader {
	const uint8_t *data;
	size_t left;
	bool failed;
};

uint64_t get_uint(struct reader *reader, size_t width);
/* A count above `most` fails. */
size_t get_count(struct reader *reader, size_t width, size_t most);
float get_f32(struct reader *reader);
double get_f64(struct reader *reader);
/* Text that does not fit fails. The result is always terminated, and is printable UTF-8. */
void get_text(struct reader *reader, char *text, size_t size);
/* 0 if exactly everything has been read, or else -EBADMSG. */
int reader_finish(const struct reader *reader);

/* CRC-32 as in IEEE 802.3. */
uint32_t checksum(const uint8_t *data, size_t size);

#define STATE_MAGIC "BMSS"
#define FRAME_MAGIC_SIZE 4

struct frame {
	uint32_t version;
	uint64_t serial;
	size_t size; /* of the whole frame */
	struct reader payload;
};

/* Returns the position that frame_end() needs. */
size_t frame_begin(struct bytes *bytes, const char *magic, uint64_t serial);
void frame_end(struct bytes *bytes, size_t start);
/* The frame at the start of the data. -EBADMSG if it is damaged; -EPROTONOSUPPORT, and *frame, if it is newer. */
int frame_open(const uint8_t *data, size_t size, const char *magic, struct frame *frame);
