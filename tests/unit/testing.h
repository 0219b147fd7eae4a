/* cmocka, with the headers that it needs ahead of it. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "bmsd/base.h"

/* Unlike cmocka's own, it compares doubles, and fails on NaN. */
#define assert_near(actual, expected, tolerance) \
	do { \
		double actual_ = (actual), expected_ = (expected); \
		if (!(fabs(actual_ - expected_) <= (tolerance))) \
			fail_msg("%s is %.9g, not %.9g", #actual, actual_, expected_); \
	} while (0)

#define assert_contains(text, part) \
	do { \
		const char *text_ = (text), *part_ = (part); \
		if (!text_ || !strstr(text_, part_)) \
			fail_msg("\"%s\" does not contain \"%s\"", text_ ? text_ : "(null)", part_); \
	} while (0)
