/* The tables of the configuration file, from `root_section` down. */
#pragma once

#include "bmsd/afe.h"
#include "config/keys.h"

#define CONFIG_VERSION 1

/* keys_pack.c */
extern const struct section root_section;

/* keys_publishing.c */
extern const struct section dbus_section, mqtt_section, home_assistant_section, inverter_section;

/* keys_strings.c */
extern const struct section gpio_section, thermistor_section, string_section, chain_section, module_section,
	temperature_section, aux_section;
extern const char *const bus_type_names[], *const aux_type_names[], *const aux_role_names[];

/* The chip's options as a section of manual keys, which are kept in `keys`. */
struct section chip_options_section(const struct afe_chip *chip, struct key keys[CHAIN_MAX_OPTIONS]);

/* keys_limits.c: the keys of `limits_section` are in the order of enum limit_id, and those of each limit in this one.
 */
enum limit_key { LIMIT_KEY_WARN, LIMIT_KEY_TRIP, LIMIT_KEY_RELEASE, LIMIT_KEY_DELAY };
extern const struct section limits_section;
