/* What stands between people's typing and libyaml. */
#pragma once

#include <yaml.h>

#include "config/problems.h"

/* Turns blanks that cannot be seen and mean nothing, but that libyaml refuses, into spaces. */
void syntax_forgive_blanks(char *text);

/* Reports why the parser stopped, with the likely cause, which libyaml seldom names. */
void syntax_explain(struct problems *problems, const yaml_parser_t *parser, const char *text);

static inline struct position syntax_position(yaml_mark_t mark)
{
	return (struct position){ (unsigned)mark.line + 1, (unsigned)mark.column + 1 };
}
