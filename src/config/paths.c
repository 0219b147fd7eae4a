#include "bmsd/paths.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "bmsd/text.h"
#include "build_info.h"

/* Written into the build tree by meson, so that the programs themselves carry no path of the source. */
#define BUILD_TREE_POINTER "src/config/source-data-directory"
#define BUILD_TREE_DEPTH 3

static int copy_path(const char *path, size_t length, char *ret, size_t size)
{
	if (length >= size)
		return -ENAMETOOLONG;
	memmove(ret, path, length);
	ret[length] = '\0';
	return 0;
}

int paths_join(const char *directory, const char *path, char *ret, size_t size)
{
	if (path[0] == '/' || !directory || !directory[0])
		return copy_path(path, strlen(path), ret, size);
	return (size_t)snprintf(ret, size, "%s/%s", directory, path) < size ? 0 : -ENAMETOOLONG;
}

int paths_directory_of(const char *file, char *ret, size_t size)
{
	const char *slash = strrchr(file, '/');

	if (!slash)
		return copy_path(".", 1, ret, size);
	return copy_path(file, MAX((size_t)(slash - file), 1), ret, size);
}

static bool find_in_prefix(const char *programs, char *ret, size_t size)
{
	char prefix[PATH_MAX], profiles[PATH_MAX];

	return paths_directory_of(programs, prefix, sizeof(prefix)) == 0 &&
	       paths_join(prefix, "share/bmsd", ret, size) == 0 &&
	       paths_join(ret, "profiles", profiles, sizeof(profiles)) == 0 && access(profiles, F_OK) == 0;
}

static bool find_in_build_tree(const char *programs, char *ret, size_t size)
{
	char directory[PATH_MAX], pointer[PATH_MAX];

	snprintf(directory, sizeof(directory), "%s", programs);
	for (int i = 0; i < BUILD_TREE_DEPTH; i++) {
		CLEANUP(text_free) char *text = NULL;
		size_t length;

		if (paths_join(directory, BUILD_TREE_POINTER, pointer, sizeof(pointer)) == 0 &&
		    text_read_file(pointer, PATH_MAX, &text, &length, NULL) == 0)
			return copy_path(text, strcspn(text, "\n"), ret, size) == 0;
		paths_directory_of(directory, directory, sizeof(directory));
	}
	return false;
}

int paths_data_directory(char *ret, size_t size)
{
	const char *chosen = getenv("BMSD_DATA_DIR");
	char programs[PATH_MAX] = "";

	if (chosen && chosen[0])
		return copy_path(chosen, strlen(chosen), ret, size);
	if (readlink("/proc/self/exe", programs, sizeof(programs) - 1) > 0 &&
	    paths_directory_of(programs, programs, sizeof(programs)) == 0 &&
	    (find_in_prefix(programs, ret, size) || find_in_build_tree(programs, ret, size)))
		return 0;
	return copy_path(BMSD_DATA_DIR, strlen(BMSD_DATA_DIR), ret, size);
}
