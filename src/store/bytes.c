#include "store/bytes.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/utf8.h"

#define FIRST_CAPACITY 256
#define LENGTH_OFFSET 8
#define HEADER_SIZE 20
#define CRC_SIZE 4
#define CRC32_POLYNOMIAL 0xedb88320U

/* Processors disagree about the sign and payload of a NaN; the files do not. */
#define F32_UNKNOWN 0x7fc00000U
#define F64_UNKNOWN UINT64_C(0x7ff8000000000000)

static uint32_t crc_table[256];

static void fill_crc_table(void)
{
	for (uint32_t i = 0; i < ARRAY_SIZE(crc_table); i++) {
		uint32_t crc = i;

		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? CRC32_POLYNOMIAL : 0);
		crc_table[i] = crc;
	}
}

uint32_t checksum(const uint8_t *data, size_t size)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	uint32_t crc = UINT32_MAX;

	pthread_once(&once, fill_crc_table);
	for (size_t i = 0; i < size; i++)
		crc = crc >> 8 ^ crc_table[(crc ^ data[i]) & 0xff];
	return ~crc;
}

void bytes_release(struct bytes *bytes)
{
	free(bytes->data);
	*bytes = (struct bytes){ 0 };
}

static bool make_room(struct bytes *bytes, size_t size)
{
	if (bytes->failed || size <= bytes->capacity - bytes->size)
		return !bytes->failed;

	size_t capacity = MAX(bytes->size + size, bytes->capacity + bytes->capacity / 2 + FIRST_CAPACITY);
	uint8_t *data = realloc(bytes->data, capacity);

	bytes->failed = !data;
	if (data) {
		bytes->data = data;
		bytes->capacity = capacity;
	}
	return data;
}

void put_raw(struct bytes *bytes, const void *data, size_t size)
{
	if (size == 0 || !make_room(bytes, size))
		return;

	memcpy(bytes->data + bytes->size, data, size);
	bytes->size += size;
}

static void encode_uint(uint8_t *to, uint64_t value, size_t width)
{
	for (size_t i = 0; i < width; i++)
		to[i] = (uint8_t)(value >> 8 * i);
}

void put_uint(struct bytes *bytes, uint64_t value, size_t width)
{
	if (!make_room(bytes, width))
		return;

	encode_uint(bytes->data + bytes->size, value, width);
	bytes->size += width;
}

void put_f32(struct bytes *bytes, float value)
{
	uint32_t bits = F32_UNKNOWN;

	if (known(value))
		memcpy(&bits, &value, sizeof(bits));
	put_uint(bytes, bits, sizeof(bits));
}

void put_f64(struct bytes *bytes, double value)
{
	uint64_t bits = F64_UNKNOWN;

	if (known(value))
		memcpy(&bits, &value, sizeof(bits));
	put_uint(bytes, bits, sizeof(bits));
}

void put_text(struct bytes *bytes, const char *text)
{
	size_t length = strlen(text);

	put_uint(bytes, length, 2);
	put_raw(bytes, text, length);
}

static const uint8_t *take(struct reader *reader, size_t size)
{
	if (reader->failed || size > reader->left) {
		reader->failed = true;
		return NULL;
	}
	reader->data += size;
	reader->left -= size;
	return reader->data - size;
}

uint64_t get_uint(struct reader *reader, size_t width)
{
	const uint8_t *data = take(reader, width);
	uint64_t value = 0;

	for (size_t i = 0; data && i < width; i++)
		value |= (uint64_t)data[i] << 8 * i;
	return value;
}

size_t get_count(struct reader *reader, size_t width, size_t most)
{
	uint64_t count = get_uint(reader, width);

	reader->failed |= count > most;
	return reader->failed ? 0 : (size_t)count;
}

float get_f32(struct reader *reader)
{
	uint32_t bits = (uint32_t)get_uint(reader, sizeof(bits));
	float value;

	memcpy(&value, &bits, sizeof(value));
	return value;
}

double get_f64(struct reader *reader)
{
	uint64_t bits = get_uint(reader, sizeof(bits));
	double value;

	memcpy(&value, &bits, sizeof(value));
	return value;
}

void get_text(struct reader *reader, char *text, size_t size)
{
	size_t length = get_count(reader, 2, size - 1);
	const uint8_t *data = take(reader, length);

	memset(text, 0, size);
	if (data)
		memcpy(text, data, length);
	utf8_sanitise(text, false);
}

int reader_finish(const struct reader *reader)
{
	return reader->failed || reader->left ? -EBADMSG : 0;
}

/* The newest that this release knows, and the one that it writes. */
static uint32_t version_of(const char *magic)
{
	return strcmp(magic, STATE_MAGIC) == 0 ? 2 : 1;
}

size_t frame_begin(struct bytes *bytes, const char *magic, uint64_t serial)
{
	size_t start = bytes->size;

	put_raw(bytes, magic, FRAME_MAGIC_SIZE);
	put_uint(bytes, version_of(magic), 4);
	put_uint(bytes, 0, 4);
	put_uint(bytes, serial, 8);
	return start;
}

void frame_end(struct bytes *bytes, size_t start)
{
	if (bytes->failed)
		return;

	encode_uint(bytes->data + start + LENGTH_OFFSET, bytes->size - start - HEADER_SIZE, 4);
	put_uint(bytes, checksum(bytes->data + start, bytes->size - start), CRC_SIZE);
}

int frame_open(const uint8_t *data, size_t size, const char *magic, struct frame *frame)
{
	if (size < HEADER_SIZE + CRC_SIZE || memcmp(data, magic, FRAME_MAGIC_SIZE) != 0)
		return -EBADMSG;

	struct reader reader = { data + FRAME_MAGIC_SIZE, size - FRAME_MAGIC_SIZE };
	uint32_t version = (uint32_t)get_uint(&reader, 4);
	size_t length = (size_t)get_uint(&reader, 4);
	/* The top bit is never reached by counting, and keeping it clear leaves room to count on. */
	uint64_t serial = get_uint(&reader, 8);
	const uint8_t *payload = take(&reader, length);
	uint32_t crc = (uint32_t)get_uint(&reader, CRC_SIZE);

	if (reader.failed || version == 0 || serial > INT64_MAX || crc != checksum(data, HEADER_SIZE + length))
		return -EBADMSG;

	*frame = (struct frame){ version, serial, HEADER_SIZE + length + CRC_SIZE, { payload, length } };
	return version > version_of(magic) ? -EPROTONOSUPPORT : 0;
}
