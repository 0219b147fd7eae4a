/* docs/configuration.md, from the tables of keys. */

#include "bmsd/config_load.h"
#include "config/sections.h"

#define MAX_SECTIONS 64

static const char introduction[] =
	"# Configuration\n"
	"\n"
	"<!-- Generated from the tables in src/config: bmsctl reference configuration > docs/configuration.md -->\n"
	"\n"
	"bmsd reads one YAML file, `/etc/bmsd/bmsd.yaml` unless `--config` names another. A whole one:\n"
	"\n"
	"```yaml\n"
	"version: 1\n"
	"name: shed\n"
	"cell: {profile: lfp, capacity_ah: 100}\n"
	"thermistors:\n"
	"  ntc10k: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}\n"
	"strings:\n"
	"  - chains:\n"
	"      - afe: mp2797\n"
	"        bus: {type: i2c, device: /dev/i2c-1}\n"
	"        modules:\n"
	"          - cells: 16\n"
	"            temperatures: [{input: 1, thermistor: ntc10k}]\n"
	"    current: {type: afe, shunt_ohm: 0.0005}\n"
	"    switch: {type: afe-fets}\n"
	"limits:\n"
	"  cell_undervoltage: {trip_v: 2.7}\n"
	"mqtt: {url: \"tcp://localhost:1883\"}\n"
	"```\n"
	"\n"
	"`conf/` has a commented example for each chip. `bmsctl schema` prints a JSON Schema, which gives editors\n"
	"completion.\n"
	"\n"
	"## Checking\n"
	"\n"
	"`bmsctl check FILE` needs no daemon and no hardware. It lists the mistakes as `FILE:LINE:COLUMN: what is "
	"wrong and\n"
	"what to write` and exits with 78, as the daemon does. A YAML syntax error ends the reading, and a chip's own "
	"rules,\n"
	"such as the shortest scan period, are checked once the rest is right.\n"
	"\n"
	"Unknown, duplicate and empty keys are mistakes. A key's suffix is its unit. Numbers take a decimal point and "
	"may be\n"
	"quoted; `0x` starts a hexadecimal one. Keys are in lower case; a choice, such as the chip, may be in any. The "
	"file\n"
	"may be UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends. YAML aliases and tags are refused.\n"
	"\n";

static const char reloading[] = "## Reloading\n"
				"\n"
				"`bmsctl reload` or SIGHUP applies the file without opening the switch. If the file "
				"has a mistake, or changes a key\n"
				"marked *Restart* or anything under it, the reload is refused, the key is named, and "
				"all the old settings stay.\n"
				"\n"
				"The answer waits until every chip has the new limits. If a chain has not taken them "
				"within two scan periods and 2 s, the\n"
				"command fails and names it. The new settings are in force all the same, and the chain "
				"gets them once it answers.\n";

struct page {
	size_t n_sections;
	const struct section *sections[MAX_SECTIONS]; /* in the order in which they are met */
};

static void collect(struct page *page, const struct section *section)
{
	for (size_t i = 0; i < page->n_sections; i++)
		if (page->sections[i] == section)
			return;
	if (page->n_sections == MAX_SECTIONS)
		return;

	page->sections[page->n_sections++] = section;
	for (size_t i = 0; i < section->n_keys; i++)
		if (section->keys[i].section)
			collect(page, section->keys[i].section);
}

static void write_choices(FILE *out, const char *const *choices, unsigned mask)
{
	const char *separator = "";

	for (unsigned i = 0; choices[i]; i++) {
		if (mask & BIT(i)) {
			fprintf(out, "%s`%s`", separator, choices[i]);
			separator = ", ";
		}
	}
}

static void write_value(FILE *out, const struct key *key)
{
	static const char *const plain[] = {
		[KEY_BOOL] = "`true`, `false`",
		[KEY_TEXT] = "text",
		[KEY_NAME] = "letters, digits, `-`, `_`",
		[KEY_CHIP] = "a chip's name",
		[KEY_OPTIONS] = "see the chip's page in [chips/](chips/)",
	};

	if (key->type == KEY_LIST || key->type == KEY_NUMBERS)
		fprintf(out, "list of %zu to %zu: ", key->min_items, key->max_items);
	if (key->type == KEY_NAMED)
		fputs("by name: ", out);

	if (key->section)
		fprintf(out, "[%s](#%s)", key->section->name, key->section->name);
	else if (key->type == KEY_CHOICE)
		write_choices(out, key->choices, ~0U);
	else if (key->type != KEY_INTEGER && key->type != KEY_NUMBER && key->type != KEY_NUMBERS)
		fputs(plain[key->type], out);
	else if (key->min == key->max)
		fprintf(out, "%.10g", key->min);
	else
		fprintf(out, "%.10g to %.10g", key->min, key->max);

	if (key->may_be_off)
		fputs(", `off`", out);
}

static void write_default(FILE *out, const struct key *key)
{
	if (key->required || key->needed)
		fputs("**required**", out);
	else if (key->derived)
		fputs(key->derived, out);
	else if (key->type == KEY_BOOL)
		fputs(key->fallback != 0 ? "`true`" : "`false`", out);
	else if (key->type == KEY_CHOICE)
		fprintf(out, "`%s`", key->choices[(size_t)key->fallback]);
	else if (key->type == KEY_INTEGER || key->type == KEY_NUMBER)
		fprintf(out, "%.10g", key->fallback);
	else if (key->fallback_text)
		fprintf(out, "`%s`", key->fallback_text);
}

static void write_section(FILE *out, const struct section *section)
{
	fprintf(out, "\n## %s\n\n%s\n\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n", section->name,
		section->help);

	for (const struct key *key = section->keys; key < section->keys + section->n_keys; key++) {
		fprintf(out, "| `%s` | ", key->name);
		write_value(out, key);
		fputs(" | ", out);
		write_default(out, key);
		fputs(" | ", out);
		if (key->only) {
			fputs("With ", out);
			write_choices(out, section->keys[0].choices, key->only);
			fputs(" only. ", out);
		}
		fprintf(out, "%s%s |\n", key->help, key->restart ? " *Restart.*" : "");
	}
}

void config_write_reference(FILE *out)
{
	struct page page = { 0 };

	fputs(introduction, out);
	fprintf(out,
		"A file has at most %zu bytes, %d levels of nesting and %d keys in a section. The first %d mistakes "
		"are\n"
		"listed.\n\n",
		TREE_MAX_BYTES, TREE_MAX_DEPTH, TREE_MAX_KEYS, PROBLEMS_MAX);
	fputs(reloading, out);

	collect(&page, &root_section);
	for (size_t i = 0; i < page.n_sections; i++)
		write_section(out, page.sections[i]);
}
