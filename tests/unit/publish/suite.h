#pragma once

#include "bmsd/config.h"
#include "testing.h"

/* A pack named garage of `n_strings` strings, each of `n_modules` modules of 14 cells, two sensors and one input. */
struct config *make_pack(size_t n_strings, size_t n_modules);
void free_pack(struct config *config);

int run_command_tests(void);
int run_discovery_tests(void);
int run_json_tests(void);
int run_payload_tests(void);
int run_queue_tests(void);
