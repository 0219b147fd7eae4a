/* Invented chips, and ways to say what a file should come to. */
#pragma once

#include "testing.h"

#include "bmsd/afe.h"
#include "bmsd/config_load.h"
#include "bmsd/text.h"

/* Five lines. */
#define HEAD \
	"version: 1\nname: garage\ncell: {profile: lfp, capacity_ah: 100}\nthermistors:\n" \
	"  ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}\n"

#define CHAIN(chip, bus, modules, more) "{afe: " chip ", bus: {" bus "}, modules: [" modules "]" more "}"
#define I2C "type: i2c, device: /dev/test-i2c"
#define TPL "type: tpl, device: /dev/test-tx, rx_device: /dev/test-rx"
#define UART "type: uart, device: /dev/test-tty"
#define SOLO(module, more) CHAIN("solo16", I2C, "{" module "}", more)
#define STACK(modules) CHAIN("stack14", TPL, modules, "")
#define VOLTS(modules) CHAIN("volts8", UART, modules, "")

/* One string, on line 7; what follows starts on line 8. */
#define PACK(chains, more) HEAD "strings:\n- {chains: [" chains "]" more "}\n"
/* Sixteen cells, and a shunt that measures up to 200 A. */
#define USUAL PACK(SOLO("cells: 16", ""), ", current: {type: afe, shunt_ohm: 0.0005}")

/* Fails the test if the file is refused. */
struct config *accepted(const char *yaml);
/* Fails the test unless the file is refused. The caller frees the problems. */
char *refused_bytes(const void *bytes, size_t size);

struct refusal {
	const char *yaml;
	const char *marker; /* the problem points at the last place where this text stands; NULL: not looked at */
	const char *message;
};

/* Each file must give exactly one problem. */
void assert_refusals(const struct refusal *cases, size_t n_cases);

size_t count_lines(const char *text);

int run_csv_log_tests(void);
int run_file_tests(void);
int run_limit_tests(void);
int run_reload_tests(void);
int run_setting_tests(void);
int run_syntax_tests(void);
int run_topology_tests(void);
