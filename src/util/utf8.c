#include "bmsd/utf8.h"

#include <string.h>

static size_t announced_length(uint8_t first)
{
	if (first < 0x80)
		return 1;
	if (first < 0xc0)
		return 0;
	if (first < 0xe0)
		return 2;
	if (first < 0xf0)
		return 3;
	return first < 0xf8 ? 4 : 0;
}

/* sd-bus refuses a whole message over one noncharacter. */
static bool is_character(uint32_t code)
{
	bool surrogate = code >= 0xd800 && code <= 0xdfff;
	bool noncharacter = (code >= 0xfdd0 && code <= 0xfdef) || (code & 0xfffe) == 0xfffe;

	return code <= 0x10ffff && !surrogate && !noncharacter;
}

size_t utf8_character(const char *text, size_t size, uint32_t *code_point)
{
	static const uint32_t smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const uint8_t *bytes = (const uint8_t *)text;
	size_t length = size ? announced_length(bytes[0]) : 0;

	if (length == 0 || length > size)
		return 0;

	uint32_t code = length == 1 ? bytes[0] : bytes[0] & (0x7fU >> length);

	for (size_t i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (bytes[i] & 0x3fU);
	}
	if (code < smallest[length] || !is_character(code))
		return 0;

	*code_point = code;
	return length;
}

void utf8_sanitise(char *text, bool keep_newlines)
{
	for (size_t left = strlen(text); left > 0;) {
		uint32_t code = 0;
		size_t length = utf8_character(text, left, &code);
		bool control = code < 0x20 || (code >= 0x7f && code < 0xa0);

		length = MAX(length, 1);
		if (control && !(keep_newlines && code == '\n'))
			memset(text, '?', length);
		text += length;
		left -= length;
	}
}
