/* Text from files, chips and the network, made fit for D-Bus, JSON, logs and terminals. */
#pragma once

#include "bmsd/base.h"

/* The length of the well-formed character at the start of the text, or 0. Noncharacters count as ill-formed. */
size_t utf8_character(const char *text, size_t size, uint32_t *code_point);

/* Puts '?' in place of control characters and of bytes that are not UTF-8, such as a character cut in half. */
void utf8_sanitise(char *text, bool keep_newlines);
