/* The files that an input can reach. Opening a path of the fuzzer's choice could start a watchdog or block on a pipe.
 */
#include <errno.h>

#include "bmsd/text.h"
#include "fuzz.h"

#define PROFILES SOURCE_ROOT "/conf/profiles/"

WRAPPED(text_read_file);

static struct input offered;

void offer_file(const void *data, size_t size)
{
	offered = (struct input){ data, size };
}

int __wrap_text_read_file(const char *path, size_t max_size, char **ret, size_t *ret_size, struct error *error)
{
	struct input file = offered;

	if (strncmp(path, PROFILES, strlen(PROFILES)) == 0 && !strchr(path + strlen(PROFILES), '/'))
		return __real_text_read_file(path, max_size, ret, ret_size, error);
	if (strcmp(path, OFFERED_FILE) != 0)
		return error_set(error, -ENOENT, "there is no such file");

	*ret_size = file.left;
	*ret = (char *)input_bytes(&file, file.left + 1);
	return 0;
}
