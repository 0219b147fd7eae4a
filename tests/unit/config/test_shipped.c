/* The files that come with bmsd, against the real chips. */
#include "testing.h"

#include <cjson/cJSON.h>
#include <glob.h>
#include <limits.h>

#include "bmsd/afe.h"
#include "bmsd/config_load.h"
#include "bmsd/paths.h"
#include "bmsd/text.h"

/* Not inlined, or GCC 12 for armhf takes the text for a pointer to the variable. */
__attribute__((noinline)) static char *generated(void (*write)(FILE *))
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	write(out);
	fclose(out);
	return text;
}

static void the_reference_page_is_up_to_date(UNUSED void **state)
{
	CLEANUP(text_free) char *wanted = generated(config_write_reference), *page = NULL;
	char path[PATH_MAX];
	size_t size;

	paths_join(getenv("SOURCE_ROOT"), "docs/configuration.md", path, sizeof(path));
	assert_int_equal(text_read_file(path, strlen(wanted) * 2, &page, &size, NULL), 0);
	if (strcmp(page, wanted) != 0)
		fail_msg("run: bmsctl reference configuration > docs/configuration.md");
	assert_null(strstr(page, "(null)"));
}

static void the_references_example_loads(UNUSED void **state)
{
	CLEANUP(text_free) char *page = generated(config_write_reference);
	const char *start = strstr(page, "```yaml\n") + strlen("```yaml\n");
	struct config *config = NULL;
	char *problems = NULL;

	if (config_parse("example", start, (size_t)(strstr(start, "```") - start), &config, &problems) < 0)
		fail_msg("%s", problems);
	assert_int_equal(config->strings->n_cells, 16);
	config_free(config);
}

static void every_shipped_configuration_loads(UNUSED void **state)
{
	char pattern[PATH_MAX];
	glob_t found = { 0 };

	paths_join(getenv("SOURCE_ROOT"), "conf/*.yaml", pattern, sizeof(pattern));
	assert_int_equal(glob(pattern, 0, NULL, &found), 0);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		struct config *config = NULL;
		char *problems = NULL;

		if (config_load(found.gl_pathv[i], &config, &problems) < 0)
			fail_msg("%s", problems);
		config_free(config);
	}
	globfree(&found);
}

static const cJSON *at(const cJSON *json, const char *const *names)
{
	for (; *names; names++) {
		json = cJSON_GetObjectItemCaseSensitive(json, *names);
		if (!json)
			fail_msg("the schema lacks %s", *names);
	}
	return json;
}

#define AT(json, ...) at(json, (const char *const[]){ __VA_ARGS__, NULL })

static void assert_references_resolve(const cJSON *definitions, const cJSON *json)
{
	if (json->string && strcmp(json->string, "$ref") == 0)
		AT(definitions, json->valuestring + strlen("#/definitions/"));
	for (const cJSON *child = json->child; child; child = child->next)
		assert_references_resolve(definitions, child);
}

static void the_schema_has_the_ranges_the_required_keys_and_every_chips_options(UNUSED void **state)
{
	CLEANUP(text_free) char *text = generated(config_write_schema);
	cJSON *schema = cJSON_Parse(text);
	const cJSON *definitions = AT(schema, "definitions");
	CLEANUP(text_free) char *required = cJSON_PrintUnformatted(AT(schema, "required"));

	assert_string_equal(required, "[\"version\",\"name\",\"cell\",\"strings\"]");
	assert_true(cJSON_IsFalse(AT(schema, "additionalProperties")));
	assert_int_equal(AT(schema, "properties", "scan_period_ms", "default")->valueint, 100);
	assert_int_equal(AT(definitions, "cell-voltage-limit", "properties", "trip_v", "maximum")->valueint, 5);
	assert_references_resolve(definitions, schema);
	for (const struct afe_chip *const *chip = afe_chips; *chip; chip++) {
		assert_in_range((*chip)->n_options, 0, CHAIN_MAX_OPTIONS);
		for (size_t i = 0; i < (*chip)->n_options; i++)
			AT(definitions, (*chip)->name, "properties", (*chip)->options[i].key, "description");
	}
	cJSON_Delete(schema);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_reference_page_is_up_to_date),
		cmocka_unit_test(the_references_example_loads),
		cmocka_unit_test(every_shipped_configuration_loads),
		cmocka_unit_test(the_schema_has_the_ranges_the_required_keys_and_every_chips_options),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
