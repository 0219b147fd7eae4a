/* libFuzzer's entry points. It ignores the flags with two dashes: --target=NAME, --seeds=DIRECTORY and --list. */
#include <stdio.h>

#include "bmsd/utf8.h"
#include "fuzz.h"
#include "mutate.h"
#include "seeds.h"
#include "targets.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);

#define ROW(name) extern const struct fuzz_target name##_target;
FUZZ_TARGETS(ROW)
#undef ROW
#define ROW(name) &name##_target,
static const struct fuzz_target *const targets[] = { FUZZ_TARGETS(ROW) };

static const struct fuzz_target *target;

void fuzz_fail(const char *file, int line, const char *what)
{
	fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, what);
	abort();
}

bool is_printable(const char *text)
{
	char *copy = strdup(text);

	utf8_sanitise(copy, true);

	bool printable = text[0] && strcmp(text, copy) == 0;

	free(copy);
	return printable;
}

unsigned input_byte(struct input *input)
{
	if (input->left == 0)
		return 0;
	input->left--;
	return *input->data++;
}

unsigned input_word(struct input *input)
{
	unsigned low = input_byte(input);

	return low | input_byte(input) << 8;
}

uint8_t *input_bytes(struct input *input, size_t size)
{
	uint8_t *bytes = malloc(size);

	for (size_t i = 0; i < size; i++)
		bytes[i] = (uint8_t)input_byte(input);
	return bytes;
}

static const char *flag(char **arguments, const char *prefix)
{
	for (; *arguments; arguments++)
		if (strncmp(*arguments, prefix, strlen(prefix)) == 0)
			return *arguments + strlen(prefix);
	return NULL;
}

int LLVMFuzzerInitialize(int *argc UNUSED, char ***argv)
{
	const char *name = flag(*argv, "--target="), *directory = flag(*argv, "--seeds=");

	for (size_t i = 0; i < ARRAY_SIZE(targets); i++) {
		if (flag(*argv, "--list"))
			puts(targets[i]->name);
		else if (name && strcmp(name, targets[i]->name) == 0)
			target = targets[i];
	}
	if (flag(*argv, "--list"))
		exit(EXIT_SUCCESS);
	if (!target) {
		fputs("Give --target=NAME, with a name that --list prints.\n", stderr);
		exit(EXIT_FAILURE);
	}

	setenv("BMSD_DATA_DIR", SOURCE_ROOT "/conf", true);
	if (directory)
		seeds_write(target, directory);
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	target->run(data, size);
	return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
	size_t new_size = target->is_text ? mutate_text(data, size, max_size, seed) : 0;

	return new_size ? new_size : LLVMFuzzerMutate(data, size, max_size);
}
