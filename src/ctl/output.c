#include "ctl/output.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sysexits.h>
#include <time.h>
#include <unistd.h>

#include "bmsd/utf8.h"

#define COMPLAINT_SIZE 65536
#define NARROWEST_TEXT 24

int complain(int status, const char *format, ...)
{
	static char text[COMPLAINT_SIZE];
	va_list arguments;

	va_start(arguments, format);
	int length = vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);

	bool has_newline = length > 0 && (size_t)length < sizeof(text) && text[length - 1] == '\n';

	utf8_sanitise(text, true);
	fflush(stdout);
	fprintf(stderr, "bmsctl: %s%s", text, has_newline ? "" : "\n");
	return status;
}

void print_usage(FILE *out, const struct ctl_command *command)
{
	const char *arguments = command->arguments ? command->arguments : "";

	fprintf(out, "Usage: bmsctl %s%s%s\n", command->name, arguments[0] ? " " : "", arguments);
}

int print_json(const cJSON *json)
{
	char *text = cJSON_PrintUnformatted(json);

	if (!text)
		return complain(EX_OSERR, "out of memory");
	puts(text);
	free(text);
	return EX_OK;
}

int print_done(const struct ctl_options *options, const char *text)
{
	puts(options->json ? "{\"ok\":true}" : text);
	return EX_OK;
}

int print_reply_text(const struct ctl_options *options, sd_bus_message *reply, const char *key)
{
	const char *text = "";

	sd_bus_message_read(reply, "s", &text);
	if (!options->json) {
		printf("%s%s", text, !text[0] || text[strlen(text) - 1] == '\n' ? "" : "\n");
		return EX_OK;
	}

	cJSON *answer = cJSON_CreateObject();

	cJSON_AddStringToObject(answer, key, text);
	int status = print_json(answer);

	cJSON_Delete(answer);
	return status;
}

const char *simulated_mark(const cJSON *object)
{
	return cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(object, "simulated")) ? " (simulated)" : "";
}

/* Into a pipe each message stays one line, for grep. */
static size_t text_width(int indent)
{
	struct winsize size;

	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) < 0 || size.ws_col < indent + NARROWEST_TEXT)
		return SIZE_MAX;
	return (size_t)(size.ws_col - indent);
}

void print_wrapped(const char *text, int indent)
{
	size_t width = text_width(indent);
	char *clean = strdup(text), *line = clean, *space;

	if (!clean)
		return;

	utf8_sanitise(clean, false);
	while (strlen(line) > width && (space = memrchr(line, ' ', width + 1))) {
		printf("%.*s\n%*s", (int)(space - line), line, indent, "");
		line = space + 1;
	}
	puts(line);
	free(clean);
}

struct words quantity(double number, int decimals, const char *unit)
{
	struct words words = { "-" };

	/* What rounds to zero would otherwise keep its minus sign. */
	if (fabs(number) < 0.5 * pow(10, -decimals))
		number = 0;
	if (known(number))
		snprintf(words.text, sizeof(words.text), "%.*f%s%s", decimals, number, unit ? " " : "",
			 unit ? unit : "");
	return words;
}

struct words local_time(const char *text)
{
	struct words words = { "-" };
	struct tm parts = { 0 };

	if (strptime(text, "%Y-%m-%dT%H:%M:%S", &parts)) {
		time_t seconds = timegm(&parts);

		tzset();
		if (localtime_r(&seconds, &parts))
			strftime(words.text, sizeof(words.text), "%F %T", &parts);
	}
	return words;
}
