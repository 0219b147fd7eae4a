#include "bmsd/config_load.h"

#include <stdio.h>
#include <string.h>

#include "bmsd/paths.h"
#include "bmsd/text.h"
#include "config/changes.h"
#include "config/keys_gauge.h"
#include "config/loader.h"

#define STALE_PERIODS 5
#define FEWEST_STALE_PERIODS 2
#define SHORTEST_DEFAULT_STALE_MS 1000
#define IDLE_RATE_C 0.02
#define LEAST_IDLE_A 0.1
#define JOIN_WINDOW_PER_CELL_V 0.02

void loader_warn(struct loader *loader, const struct node *node, const char *format, ...)
{
	char text[WARNING_TEXT_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	node_problem(loader->warnings, node, "warning: %s", text);
}

bool loader_integer(struct loader *loader, const struct node *map, const struct section *section, const char *name,
		    unsigned *ret)
{
	const struct key *key = section_key(section, name);

	return value_integer(loader->problems, node_get(map, name), key->min, key->max, ret);
}

const struct node *loader_list(struct loader *loader, const struct node *map, const struct section *section,
			       const char *name)
{
	const struct key *key = section_key(section, name);
	const struct node *list = node_get(map, name);

	return value_list(loader->problems, list, key->min_items, key->max_items) ? list : NULL;
}

static void finish_timing(struct loader *loader)
{
	struct config *config = loader->config;
	uint32_t least_ms = FEWEST_STALE_PERIODS * config->scan_period_ms;

	if (config->stale_after_ms == 0)
		config->stale_after_ms = MAX(STALE_PERIODS * config->scan_period_ms, SHORTEST_DEFAULT_STALE_MS);
	if (config->stale_after_ms < least_ms)
		node_problem(loader->problems, node_get(loader->root, "stale_after_ms"),
			     "readings would be stale between two scans; write stale_after_ms of at least %u",
			     least_ms);
}

static void finish_protection(struct config *config)
{
	struct protection_config *protection = &config->protection;

	if (!known(protection->idle_current_a))
		protection->idle_current_a = fmax(IDLE_RATE_C * config->cell.capacity_ah, LEAST_IDLE_A);
	if (!known(protection->join_window_v) && config->n_strings > 0)
		protection->join_window_v = JOIN_WINDOW_PER_CELL_V * (double)config->strings[0].n_cells;
}

static void read_config(struct loader *loader)
{
	struct problems *problems = loader->problems;
	struct config *config = loader->config;
	unsigned version;

	section_read(problems, loader->root, &root_section, config);
	if (loader->root->kind != NODE_MAP)
		return;

	loader_integer(loader, loader->root, &root_section, "version", &version);
	finish_timing(loader);
	loader->has_profile = gauge_keys_load_profile(problems, loader->root, loader->directory, config);
	thermistors_read(loader);
	strings_read(loader);
	wiring_check(loader);
	finish_protection(config);
	publishing_finish(loader);

	size_t before_limits = problems->count;

	loader->has_defaults = loader->has_profile && loader->strings_are_valid && known(config->cell.capacity_ah);
	limits_read(loader);
	if (problems->count == before_limits && loader->has_defaults)
		gauge_keys_finish(problems, loader->root, config);
	if (problems->count == 0)
		chains_check(loader);
	if (problems->count == 0)
		ranges_check(loader);
}

/* Takes the tree, which may be NULL. NULL after a problem. */
static struct config *from_tree(struct problems *problems, struct node *root, const char *directory)
{
	struct problems warnings = { .path = problems->path, .noun = "warnings" };
	struct loader loader = { .problems = problems, .warnings = &warnings, .root = root };

	if (!root || !(loader.config = problems_allocate(problems, 1, sizeof(*loader.config)))) {
		tree_free(root);
		return NULL;
	}

	text_append(loader.directory, sizeof(loader.directory), "%s", directory);
	read_config(&loader);
	problems_finish(&warnings, &loader.config->warnings);
	loader.config->source = root;
	memcpy(loader.config->directory, loader.directory, sizeof(loader.directory));
	if (problems->count == 0)
		return loader.config;

	config_free(loader.config);
	return NULL;
}

static int build(struct problems *problems, struct node *root, struct config **ret, char **ret_problems)
{
	char directory[PATH_SIZE];
	struct config *config = NULL;

	if (paths_directory_of(problems->path, directory, sizeof(directory)) >= 0) {
		config = from_tree(problems, root, directory);
	} else {
		problem_at(problems, (struct position){ 0 },
			   "its directory's name is longer than %d bytes; move the file", PATH_SIZE - 1);
		tree_free(root);
	}
	if (config)
		*ret = config;
	return problems_finish(problems, ret_problems);
}

struct config *config_derive(struct problems *problems, const struct config *base, const struct node *changes)
{
	/* The loader holds back its later checks after any problem, so it must not see those of the caller. */
	struct problems own = { .path = problems->path };
	struct node *root = tree_copy(&own, base->source, &changes->key_at);

	if (root)
		tree_merge(&own, root, changes);

	struct config *config = from_tree(&own, root, base->directory);

	for (size_t i = 0; i < own.n_kept; i++)
		problem_at(problems, own.kept[i].at, "%s", own.kept[i].text);
	problems->out_of_memory |= own.out_of_memory;
	problems_finish(&own, NULL);
	return config;
}

int config_parse(const char *path, const void *bytes, size_t size, struct config **ret, char **problems)
{
	struct problems found = { .path = path };

	return build(&found, tree_parse(&found, bytes, size), ret, problems);
}

int config_load(const char *path, struct config **ret, char **problems)
{
	struct problems found = { .path = path };

	return build(&found, tree_load(&found), ret, problems);
}

void config_free(struct config *config)
{
	if (!config)
		return;
	for (size_t s = 0; s < config->n_strings; s++) {
		for (size_t c = 0; c < config->strings[s].n_chains; c++)
			free(config->strings[s].chains[c].modules);
		free(config->strings[s].chains);
	}
	free(config->strings);
	free(config->thermistors);
	free(config->warnings);
	tree_free(config->source);
	free(config);
}
