/* What the fuzz targets share. They are linked into one program, which runs the one named by --target. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "bmsd/base.h"

struct fuzz_target {
	const char *name;
	bool is_text; /* it is also mutated by numbers and by lines */
	void (*seed)(void);
	void (*run)(const uint8_t *data, size_t size);
};

/* A property that holds whatever the input. */
#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *what);
/* Well-formed UTF-8 whose only control character is the newline, and not empty. */
bool is_printable(const char *text);

void seed_bytes(const void *data, size_t size);
void seed_text(const char *text);
/* The pattern starts at the top of the source tree. */
void seed_files(const char *pattern);
/* Offers each word of the text to the fuzzer, followed by the suffix. */
void seed_words(const char *text, const char *suffix);

/* An input may name files. It gets the shipped profiles and this one, and none of the machine's. */
#define OFFERED_FILE "/offered/file"
void offer_file(const void *data, size_t size);

/* Past its end an input reads as zeros. */
struct input {
	const uint8_t *data;
	size_t left;
};

unsigned input_byte(struct input *input);
unsigned input_word(struct input *input);
/* An allocation of exactly this size, so that the sanitizer sees a read past it. */
uint8_t *input_bytes(struct input *input, size_t size);

/* The linker sends the product's calls of a function to its wrapper, which can still reach the real one. */
#define WRAPPED(function) __typeof__(function) __wrap_##function, __real_##function
