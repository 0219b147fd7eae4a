#pragma once

int test_limits(void);
int test_sensors(void);
int test_switching(void);
int test_supervision(void);
int test_pack(void);
