#include <stdio.h>
#include <string.h>

#include "bmsd/paths.h"
#include "bmsd/text.h"
#include "config/loader.h"

#define MS_PER_S 1000
#define EXPIRY_PERIODS 5
#define FEWEST_EXPIRY_PERIODS 3
#define SHORTEST_DEFAULT_EXPIRY_S 60
#define HIGHEST_PORT 65535

static bool has_host_and_port(const char *authority)
{
	const char *after = authority[0] == '[' ? strchr(authority, ']') : authority;
	char *end;

	if (!after || strchr(authority, ' '))
		return false;
	after += strcspn(after, ":/");
	if (after == authority || *after != ':')
		return after > authority;

	unsigned long port = strtoul(after + 1, &end, 10);

	return port >= 1 && port <= HIGHEST_PORT && (*end == '\0' || *end == '/');
}

/* The URL is never quoted, since it may hold a password. Returns whether it is certain not to use TLS. */
static bool check_url(struct problems *problems, const struct node *node, const char *url)
{
	static const struct {
		const char *prefix;
		bool tls;
	} schemes[] = {
		{ "tcp://", false }, { "mqtt://", false }, { "ws://", false },
		{ "ssl://", true },  { "mqtts://", true }, { "wss://", true },
	};

	if (strchr(url, '@'))
		return node_problem(problems, node, "url holds a login; move it to username and password_file");

	for (size_t i = 0; i < ARRAY_SIZE(schemes); i++) {
		size_t length = strlen(schemes[i].prefix);

		if (strncmp(url, schemes[i].prefix, length) == 0 && has_host_and_port(url + length))
			return !schemes[i].tls;
	}
	return node_problem(problems, node,
			    "url is not a broker's address; write tcp://HOST:PORT, or ssl://HOST:PORT for TLS");
}

static void check_topic(struct loader *loader, const char *path, char *topic)
{
	size_t length = strlen(topic);

	while (length > 0 && topic[length - 1] == '/')
		topic[--length] = '\0';
	if (length == 0 || topic[0] == '$' || strpbrk(topic, "+#"))
		node_problem(loader->problems, node_get(loader->root, path),
			     "%s is not a topic to publish under; write one without + and #, and not starting with $",
			     path);
}

static void resolve_file(struct loader *loader, const struct node *node, char *path)
{
	char resolved[PATH_SIZE];

	if (!path[0])
		return;
	if (paths_join(loader->directory, path, resolved, sizeof(resolved)) < 0)
		node_problem(loader->problems, node,
			     "%s is too long with this file's directory before it; move the file", node->key);
	else
		snprintf(path, PATH_SIZE, "%s", resolved);
}

static void needs(struct problems *problems, const struct node *map, const char *key, const char *other)
{
	if (node_get(map, key) && !node_get(map, other))
		node_problem(problems, node_get(map, key), "%s needs %s; add it", key, other);
}

static void finish_mqtt(struct loader *loader, const struct node *map, struct mqtt_config *mqtt)
{
	struct problems *problems = loader->problems;

	if (!mqtt->client_id[0])
		snprintf(mqtt->client_id, sizeof(mqtt->client_id), "bmsd-%s", loader->config->name);
	if (mqtt->cells_period_ms == 0)
		mqtt->cells_period_ms = mqtt->period_ms;

	if (check_url(problems, node_get(map, "url"), mqtt->url) && (mqtt->ca_file[0] || mqtt->cert_file[0]))
		node_problem(problems, node_nearest(map, "url"),
			     "certificates are given, but this url would not be encrypted; write ssl://HOST:PORT");
	check_topic(loader, "mqtt.topic_prefix", mqtt->topic_prefix);

	needs(problems, map, "password_file", "username");
	needs(problems, map, "password_credential", "username");
	needs(problems, map, "key_file", "cert_file");
	if (mqtt->password_file[0] && mqtt->password_credential[0])
		node_problem(problems, node_get(map, "password_credential"),
			     "both password_file and password_credential are given; keep one");
	if (strchr(mqtt->password_credential, '/'))
		node_problem(problems, node_get(map, "password_credential"),
			     "password_credential is a name, not a path; for a path write password_file");

	resolve_file(loader, node_get(map, "password_file"), mqtt->password_file);
	resolve_file(loader, node_get(map, "ca_file"), mqtt->ca_file);
	resolve_file(loader, node_get(map, "cert_file"), mqtt->cert_file);
	resolve_file(loader, node_get(map, "key_file"), mqtt->key_file);
}

static uint32_t seconds_for(uint32_t n_periods, uint32_t period_ms)
{
	return (n_periods * period_ms + MS_PER_S - 1) / MS_PER_S;
}

static void finish_home_assistant(struct loader *loader, const struct node *map, struct home_assistant_config *home)
{
	const struct mqtt_config *mqtt = &loader->config->mqtt;
	uint32_t period_ms = home->cell_entities ? MAX(mqtt->period_ms, mqtt->cells_period_ms) : mqtt->period_ms;
	uint32_t least_s = seconds_for(FEWEST_EXPIRY_PERIODS, period_ms);

	check_topic(loader, "home_assistant.discovery_prefix", home->discovery_prefix);
	if (home->enabled && !mqtt->enabled)
		node_problem(loader->problems, map,
			     "home_assistant needs MQTT; add an enabled mqtt section with the broker's url");

	if (home->expire_after_s == 0)
		home->expire_after_s = MAX(seconds_for(EXPIRY_PERIODS, period_ms), SHORTEST_DEFAULT_EXPIRY_S);
	if (home->expire_after_s < least_s)
		node_problem(
			loader->problems, node_get(map, "expire_after_s"),
			"values that are sent every %u ms would keep expiring; write expire_after_s of at least %u",
			period_ms, least_s);
}

void publishing_finish(struct loader *loader)
{
	const struct node *mqtt = node_get(loader->root, "mqtt"), *inverter = node_get(loader->root, "inverter");
	const struct node *home_assistant = node_get(loader->root, "home_assistant");
	struct config *config = loader->config;

	config->mqtt.enabled &= mqtt != NULL;
	config->home_assistant.enabled &= home_assistant != NULL;
	config->inverter.enabled &= inverter != NULL;

	finish_mqtt(loader, mqtt, &config->mqtt);
	finish_home_assistant(loader, home_assistant, &config->home_assistant);
	if (strpbrk(config->inverter.interface, "/: "))
		node_problem(loader->problems, node_get(inverter, "interface"),
			     "interface is not the name of a network interface; write one such as can0");
}
