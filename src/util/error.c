#include "bmsd/error.h"

#include <stdarg.h>
#include <stdio.h>

int error_set(struct error *error, int result, const char *format, ...)
{
	va_list arguments;

	if (!error)
		return result;

	va_start(arguments, format);
	vsnprintf(error->text, sizeof(error->text), format, arguments);
	va_end(arguments);
	return result;
}

int error_prefix(struct error *error, int result, const char *format, ...)
{
	char context[ERROR_TEXT_SIZE];
	va_list arguments;

	if (!error)
		return result;

	struct error cause = *error;

	va_start(arguments, format);
	vsnprintf(context, sizeof(context), format, arguments);
	va_end(arguments);
	return error_set(error, result, "%s: %s", context, cause.text);
}
