#include "bmsd/utf8.h"
#include "ctl/probe/probe.h"

static void write_quoted(FILE *out, const char *text)
{
	fputc('"', out);
	for (; *text; text++) {
		if (*text == '"' || *text == '\\' || (unsigned char)*text < ' ')
			fprintf(out, "\\x%02x", (unsigned char)*text);
		else
			fputc(*text, out);
	}
	fputc('"', out);
}

static void write_line(FILE *out, const char *key, const struct gpio_config *line)
{
	if (!line->present)
		return;

	fprintf(out, "%s: {chip: ", key);
	write_quoted(out, line->chip);
	fputs(", line: ", out);
	if (line->line_name[0])
		write_quoted(out, line->line_name);
	else
		fprintf(out, "%u", line->line);
	fputs("}\n", out);
}

static void write_bus(FILE *out, const struct afe_chip *chip, const struct bus_config *bus)
{
	fprintf(out, "        bus:\n          type: %s\n          device: ", probe_bus_names[bus->type]);
	write_quoted(out, bus->device);
	if (bus->type == BUS_TPL) {
		fputs("\n          rx_device: ", out);
		write_quoted(out, bus->rx_device);
	}
	if (chip->has_address_and_crc)
		fprintf(out, "\n          address: 0x%02X\n          crc: %s", bus->address,
			bus->crc ? "true" : "false");
	if (bus->type == BUS_UART || bus->type == BUS_MAX17841)
		fprintf(out, "\n          baud: %u\n          loopback: %s", bus->baud,
			bus->loopback == LOOPBACK_INTERNAL ? "internal" : "external");
	fputc('\n', out);
	write_line(out, "          enable", &bus->enable);
}

static void write_modules(FILE *out, const struct afe_chip *chip, size_t count, uint16_t channels)
{
	unsigned n_cells = (unsigned)__builtin_popcount(channels);
	bool usual =
		n_cells >= chip->min_cells && n_cells <= chip->max_cells && channels == chip->default_channels(n_cells);

	fprintf(out, "          - count: %zu\n            cells: %u\n", count, n_cells);
	if (usual || !n_cells)
		return;

	const char *separator = "            channels: [";

	for (unsigned channel = 0; channel < MODULE_MAX_CELLS; channel++) {
		if (channels & BIT(channel)) {
			fprintf(out, "%s%u", separator, channel + 1);
			separator = ", ";
		}
	}
	fputs("]   # not the usual ones: check for a loose wire\n", out);
}

static void write_findings(FILE *out, const struct afe_chip *chip, size_t n_modules, const struct report *report)
{
	char line[256];

	fprintf(out, "# Found %zu %s.\n", n_modules, chip->name);
	for (const struct report_row *row = report->rows; row && row < report->rows + report->n_rows; row++) {
		snprintf(line, sizeof(line), "#   module %u: %s %s%s%s", MAX(row->module, 1), row->name, row->value,
			 row->detail[0] ? ", " : "", row->detail);
		utf8_sanitise(line, false);
		fprintf(out, "%s\n", line);
	}
}

void probe_write_yaml(FILE *out, const struct chain_config *chain, const struct afe_probe_result *found,
		      const struct report *report)
{
	write_findings(out, chain->chip, found->n_modules, report);
	fprintf(out,
		"# Count the cells yourself: one that is dead or not wired is missing here.\n"
		"# This only monitors. Add thermistors, `current` and `switch` before you rely on it.\n"
		"version: 1\n"
		"name: pack\n"
		"cell: {profile: lfp, capacity_ah: 100}   # a guess: put in your own\n"
		"strings:\n"
		"  - name: main\n"
		"    chains:\n"
		"      - afe: %s\n",
		chain->chip->name);
	write_bus(out, chain->chip, &found->bus);
	write_line(out, "        shutdown", &chain->shutdown);
	fputs("        modules:\n", out);

	for (size_t first = 0, end = 1; first < found->n_modules; first = end++) {
		while (end < found->n_modules && found->live_channels[end] == found->live_channels[first])
			end++;
		write_modules(out, chain->chip, end - first, found->live_channels[first]);
	}
}
