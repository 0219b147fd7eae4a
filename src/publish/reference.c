/* docs/values.md. */
#include "bmsd/values.h"

static const char *unit_or_type(const struct value *value)
{
	static const char *const types[] = {
		[VALUE_NUMBER] = "number", [VALUE_ORDINAL] = "from 1", [VALUE_FLAG] = "flag", [VALUE_TEXT] = "text"
	};

	return value->unit ? value->unit : types[value->type];
}

static const char *owners(bool pack, bool string)
{
	static const char *const words[] = { "", "pack", "string", "both" };

	return words[pack + 2 * string];
}

void values_write_reference(FILE *out)
{
	static const char *const axes[] = {
		[SERIES_CELLS] = "cell", [SERIES_TEMPERATURES] = "sensor", [SERIES_MODULES] = "module"
	};

	fputs("# Published values\n\n"
	      "`bmsctl reference values` prints this page. The JSON keys are those of [MQTT](mqtt.md) and of "
	      "`bmsctl --json`;\nthe properties are those of [D-Bus](dbus.md). Unknown is `null` in JSON. On D-Bus it "
	      "is NaN for a number (`d`), 0 for\nwhat counts from 1 (`u`) and empty for a text (`s`).\n\n"
	      "## The pack and its strings\n\n"
	      "The column Entity says which are announced to [Home Assistant](home-assistant.md).\n\n"
	      "| JSON key | Property | Unit | Of | Entity | Meaning |\n|---|---|---|---|---|---|\n",
	      out);
	for (const struct value *value = published_values; value->key; value++)
		fprintf(out, "| `%s` | `%s` | %s | %s | %s | %s |\n", value->key, value->dbus_name, unit_or_type(value),
			owners(value_applies(value, false), value_applies(value, true)),
			owners(value->traits & VALUE_PACK_ENTITY, value->traits & VALUE_STRING_ENTITY), value->help);

	fputs("\n## A string's arrays\n\n"
	      "Each is in configured order, from the string's negative end, and is `ad` on D-Bus.\n\n"
	      "| JSON key | Property | Unit | Per | Meaning |\n|---|---|---|---|---|\n",
	      out);
	for (const struct series *series = published_series; series->key; series++)
		fprintf(out, "| `%s` | `%s` | %s | %s | %s |\n", series->key, series->dbus_name,
			series->unit ? series->unit : "number", axes[series->axis], series->help);
}
