#!/bin/sh
# Prints the named files as the C table of page_files.h, so that the page always matches the program that serves it.
set -eu

echo '#include "ctl/web/page_files.h"'
echo 'const struct page_file page_files[] = {'
for file; do
	echo "{ \"${file##*/}\", $(wc -c <"$file"), (const unsigned char[]){"
	od -A n -v -t x1 "$file" | sed 's/ \(..\)/0x\1,/g'
	echo '} },'
done
echo '{ NULL } };'
