/* Where the shipped files are. */
#pragma once

#include "bmsd/base.h"

/*
 * The directory that holds profiles/ and the other shipped files: $BMSD_DATA_DIR if it is set; else the source's conf/
 * for a program in the build tree, or the one beside the program in a prefix that was moved; else the one that was
 * configured. -ENAMETOOLONG if it does not fit.
 */
int paths_data_directory(char *ret, size_t size);

/* `path` itself if it is absolute or there is no directory, otherwise `directory/path`. Or -ENAMETOOLONG. */
int paths_join(const char *directory, const char *path, char *ret, size_t size);

/* The directory that a file is in: "." for a bare name. Or -ENAMETOOLONG. */
int paths_directory_of(const char *file, char *ret, size_t size);
