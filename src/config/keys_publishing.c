/* The sections that say where readings go. */
#include "config/sections.h"

#define WITH_SECTION "`true` if the section is there"

static const struct key dbus_keys[] = {
	{ "period_ms", INTEGER_KEY(struct config, dbus_period_ms, 10, 3600000), .fallback = 1000,
	  .help = "The time between `PropertiesChanged` signals. A change of state or faults is sent at once." },
};
const struct section dbus_section = { "dbus", SECTION_KEYS(dbus_keys), .help = "`--dbus` chooses the bus." };

#define MQTT(type, member, ...) #member, type##_KEY(struct mqtt_config, member, __VA_ARGS__)
#define MQTT_TEXT(member) #member, TEXT_KEY(struct mqtt_config, member)

static const struct key mqtt_keys[] = {
	{ "enabled", BOOL_KEY(struct mqtt_config, enabled), .fallback = true, .derived = WITH_SECTION,
	  .help = "Whether to connect." },
	{ MQTT_TEXT(url), .fallback_text = "tcp://localhost:1883",
	  .help = "The broker: `tcp://`, `mqtt://` or `ws://`, or with TLS `ssl://`, `mqtts://` or `wss://`." },
	{ MQTT_TEXT(topic_prefix), .fallback_text = "bmsd", .help = "Topics are under `<topic_prefix>/<name>/`." },
	{ MQTT_TEXT(client_id), .derived = "`bmsd-<name>`",
	  .help = "Must be unique on the broker. A simulation adds `-simulated`." },
	{ MQTT(INTEGER, period_ms, 10, 3600000), .fallback = 1000, .help = "The time between `state` messages." },
	{ MQTT(INTEGER, cells_period_ms, 10, 3600000), .derived = "`period_ms`",
	  .help = "The time between `cells` messages." },
	{ MQTT(INTEGER, keepalive_s, 1, 3600), .fallback = 30,
	  .help = "After one and a half times this much silence the broker announces `offline`." },
	{ "allow_commands", BOOL_KEY(struct mqtt_config, allow_commands),
	  .help = "Obey the `command` topic, and so anyone who may write to it." },
	{ MQTT_TEXT(username), .help = "The name to log in with." },
	{ MQTT_TEXT(password_file), .help = "A file that holds the password." },
	{ MQTT_TEXT(password_credential), .help = "Or the name of a systemd credential that holds it." },
	{ MQTT_TEXT(ca_file), .derived = "the system's",
	  .help = "The certificates that the broker's is checked against." },
	{ MQTT_TEXT(cert_file), .help = "A client certificate." },
	{ MQTT_TEXT(key_file), .help = "Its private key, unless that is in `cert_file`." },
};
const struct section mqtt_section = { "mqtt", SECTION_KEYS(mqtt_keys),
				      .help = "Relative paths start at the directory of the configuration file." };

static const struct key home_assistant_keys[] = {
	{ "enabled", BOOL_KEY(struct home_assistant_config, enabled), .fallback = true, .derived = WITH_SECTION,
	  .help = "Whether to announce the pack." },
	{ "discovery_prefix", TEXT_KEY(struct home_assistant_config, discovery_prefix),
	  .fallback_text = "homeassistant", .help = "As set in Home Assistant's MQTT integration." },
	{ "cell_entities", BOOL_KEY(struct home_assistant_config, cell_entities),
	  .help = "Announce an entity for every cell." },
	{ "expire_after_s", INTEGER_KEY(struct home_assistant_config, expire_after_s, 1, 86400),
	  .derived = "five publishing periods, at least 60",
	  .help = "A value that is not sent again in this time becomes unavailable. At least three publishing "
		  "periods." },
};
const struct section home_assistant_section = { "home_assistant", SECTION_KEYS(home_assistant_keys),
						.help = "Needs `mqtt`." };

static const char *const inverter_names[] = {
	[INVERTER_PYLONTECH] = "pylontech",
	[INVERTER_SMA] = "sma",
	[INVERTER_VICTRON] = "victron",
	NULL,
};
static const struct key inverter_keys[] = {
	{ "enabled", BOOL_KEY(struct inverter_config, enabled), .fallback = true, .derived = WITH_SECTION,
	  .help = "Whether to send." },
	{ "interface", TEXT_KEY(struct inverter_config, interface), .fallback_text = "can0",
	  .help = "The SocketCAN interface." },
	{ "profile", CHOICE_KEY(struct inverter_config, profile, inverter_names),
	  .help = "The dialect that the inverter expects." },
	{ "period_ms", INTEGER_KEY(struct inverter_config, period_ms, 200, 2000), .fallback = 1000,
	  .help = "The time between sets of frames." },
	{ "invert_current", BOOL_KEY(struct inverter_config, invert_current),
	  .help = "Send the current with the opposite sign." },
};
const struct section inverter_section = { "inverter", SECTION_KEYS(inverter_keys),
					  .help = "The low-voltage CAN battery protocol." };
