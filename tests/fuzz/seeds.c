#include "seeds.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>

#include "bmsd/text.h"

#define LARGEST_SEED (1024 * 1024)
#define WORD_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789_-"
#define SHORTEST_WORD 2
#define LONGEST_WORD 40

WRAPPED(text_read_file);

static const char *seed_directory;
static FILE *dictionary;

void seed_bytes(const void *data, size_t size)
{
	static unsigned n_seeds;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/seed-%u", seed_directory, ++n_seeds);

	FILE *file = fopen(path, "we");

	REQUIRE(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

void seed_text(const char *text)
{
	seed_bytes(text, strlen(text));
}

void seed_files(const char *pattern)
{
	glob_t found;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), SOURCE_ROOT "/%s", pattern);
	REQUIRE(glob(path, 0, NULL, &found) == 0);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		CLEANUP(text_free) char *bytes = NULL;
		size_t size;

		REQUIRE(__real_text_read_file(found.gl_pathv[i], LARGEST_SEED, &bytes, &size, NULL) == 0);
		seed_bytes(bytes, size);
	}
	globfree(&found);
}

void seed_words(const char *text, const char *suffix)
{
	while (*text) {
		size_t length = strspn(text, WORD_CHARACTERS);

		if (length >= SHORTEST_WORD && length <= LONGEST_WORD)
			fprintf(dictionary, "\"%.*s%s\"\n", (int)length, text, suffix);
		text += MAX(length, 1);
	}
}

void seeds_write(const struct fuzz_target *target, const char *directory)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s.dict", directory);
	seed_directory = directory;
	dictionary = fopen(path, "we");
	REQUIRE(dictionary);
	/* libFuzzer refuses an empty one. */
	seed_words(target->name, "");
	target->seed();
	REQUIRE(fclose(dictionary) == 0);
}
