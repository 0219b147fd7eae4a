#include "mp2797/fixture.h"

int main(void)
{
	return run_frame_tests() + run_setting_tests() + run_measuring_tests() + run_protection_tests() +
	       run_barred_tests() + run_command_tests();
}
