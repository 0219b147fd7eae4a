#include "fixture.h"

int main(void)
{
	int failures = run_format_tests() + run_state_tests() + run_identity_tests() + run_energy_tests();

	return failures + run_event_tests() + run_black_box_tests() + run_disk_tests() > 0;
}
