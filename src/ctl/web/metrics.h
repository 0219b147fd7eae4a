/* The published values in Prometheus's text format. docs/many-packs.md gives the rule for their names. */
#pragma once

#include <cjson/cJSON.h>

/* From the answers to GetState and GetCells, which are NULL while the daemon is lost. The caller frees the text. */
char *metrics_text(const cJSON *state, const cJSON *cells);
