#include "bmsd/text.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "bmsd/utf8.h"

#define FIRST_READ_SIZE 16384
#define BYTE_ORDER_MARK 0xfeff
#define REPLACEMENT_CHARACTER 0xfffd
#define DOS_END_OF_FILE 0x1a
/* One byte of Windows-1252 takes up to three of UTF-8. */
#define MAX_GROWTH 3

static int read_all(int fd, size_t max_size, char **ret, size_t *ret_size)
{
	CLEANUP(text_free) char *bytes = NULL;
	size_t size = 0, capacity = 0;

	for (;;) {
		if (size > max_size)
			return -EFBIG;
		if (size == capacity) {
			capacity = MIN(MAX(2 * capacity, FIRST_READ_SIZE), max_size + 1);

			char *larger = realloc(bytes, capacity + 1);

			if (!larger)
				return -ENOMEM;
			bytes = larger;
		}

		ssize_t n = read(fd, bytes + size, capacity - size);

		if (n == 0)
			break;
		if (n < 0 && errno != EINTR)
			return -errno;
		size += (size_t)MAX(n, 0);
	}
	bytes[size] = '\0';
	*ret = bytes;
	*ret_size = size;
	bytes = NULL;
	return 0;
}

int text_read_file(const char *path, size_t max_size, char **ret, size_t *ret_size, struct error *error)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	int r = fd < 0 ? -errno : read_all(fd, max_size, ret, ret_size);

	if (fd >= 0)
		close(fd);
	if (r == -EFBIG)
		return error_set(error, r, "the file is larger than the limit of %zu bytes", max_size);
	if (r < 0)
		return error_set(error, r, "cannot read the file: %s", strerror(-r));
	return 0;
}

struct decoder {
	const uint8_t *next, *end;
	size_t width; /* of a code unit, in bytes */
	bool big_endian;
};

static uint32_t peek_unit(const struct decoder *decoder)
{
	uint32_t unit = 0;

	for (size_t i = 0; i < decoder->width; i++)
		unit = unit << 8 | decoder->next[decoder->big_endian ? i : decoder->width - 1 - i];
	return unit;
}

/* A wide encoding shows in the first character, which is a byte order mark or else from Latin-1. */
static struct decoder detect_encoding(const uint8_t *bytes, size_t size)
{
	for (size_t width = 4; width > 1; width /= 2) {
		for (int big_endian = 0; big_endian <= 1 && size >= width; big_endian++) {
			struct decoder wide = { bytes, bytes + size, width, big_endian };
			uint32_t first = peek_unit(&wide);

			if (first == BYTE_ORDER_MARK || (first > 0 && first <= 0xff))
				return wide;
		}
	}
	return (struct decoder){ bytes, bytes + size, 1, false };
}

static uint32_t take_narrow(struct decoder *decoder)
{
	/* Where Windows-1252 differs from Latin-1: 0x80 to 0x9f. */
	static const uint16_t windows_1252[] = {
		0x20ac, 0xfffd, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
		0x2039, 0x0152, 0xfffd, 0x017d, 0xfffd, 0xfffd, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
		0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0xfffd, 0x017e, 0x0178,
	};
	uint32_t code = *decoder->next;
	size_t length = 1;

	if (code >= 0x80)
		length = utf8_character((const char *)decoder->next, (size_t)(decoder->end - decoder->next), &code);
	decoder->next += MAX(length, 1);
	return length == 0 && code < 0xa0 ? windows_1252[code - 0x80] : code;
}

static uint32_t take_wide(struct decoder *decoder)
{
	uint32_t code = peek_unit(decoder);

	decoder->next += decoder->width;
	if (code >> 10 == 0xd800 >> 10 && decoder->next < decoder->end && peek_unit(decoder) >> 10 == 0xdc00 >> 10) {
		code = 0x10000 + ((code & 0x3ff) << 10 | (peek_unit(decoder) & 0x3ff));
		decoder->next += decoder->width;
	}
	return code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) ? REPLACEMENT_CHARACTER : code;
}

static char *put_utf8(char *out, uint32_t code)
{
	static const uint8_t lead[] = { 0x00, 0xc0, 0xe0, 0xf0 };
	unsigned following = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);

	*out++ = (char)(lead[following] | code >> (6 * following));
	while (following-- > 0)
		*out++ = (char)(0x80 | ((code >> (6 * following)) & 0x3f));
	return out;
}

static int refuse_containers(const void *bytes, size_t size, struct error *error)
{
	static const struct {
		const char *magic, *advice;
	} containers[] = {
		{ "PK\x03\x04", "this is a spreadsheet, a document or a zip archive; save it as plain text" },
		{ "\xd0\xcf\x11\xe0", "this is a spreadsheet or a document; save it as plain text" },
		{ "{\\rtf", "this is rich text; save it as plain text" },
		{ "\x1f\x8b", "the file is compressed; unpack it with gunzip" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(containers); i++) {
		size_t length = strlen(containers[i].magic);

		if (size >= length && memcmp(bytes, containers[i].magic, length) == 0)
			return error_set(error, -EILSEQ, "%s", containers[i].advice);
	}
	return 0;
}

int text_decode(const void *bytes, size_t size, char **ret, struct error *error)
{
	struct decoder decoder = detect_encoding(size ? bytes : "", size);
	int r = refuse_containers(bytes, size, error);

	if (r < 0)
		return r;
	if (size % decoder.width != 0)
		return error_set(error, -EILSEQ, "the UTF-%zu text ends in the middle of a character; save it again",
				 8 * decoder.width);

	char *text = size < SIZE_MAX / MAX_GROWTH ? malloc(MAX_GROWTH * size + 1) : NULL;
	char *out = text;
	size_t line = 1;

	if (!text)
		return error_set(error, -ENOMEM, "out of memory");

	for (uint32_t previous = 0, code; decoder.next < decoder.end; previous = code) {
		code = decoder.width == 1 ? take_narrow(&decoder) : take_wide(&decoder);
		if (code == 0) {
			free(text);
			return error_set(error, -EILSEQ,
					 "line %zu holds a NUL byte: the file is damaged or is not text", line);
		}
		/* Files that were joined together carry marks in the middle too. */
		if (code == BYTE_ORDER_MARK || (code == '\n' && previous == '\r') ||
		    (code == DOS_END_OF_FILE && decoder.next == decoder.end))
			continue;
		out = put_utf8(out, code == '\r' ? '\n' : code);
		line += out[-1] == '\n';
	}
	*out = '\0';
	*ret = text;
	return 0;
}
