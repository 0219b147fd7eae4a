#include "fixture.h"

int main(void)
{
	return run_cell_tests() + run_power_tests() + run_world_tests() + run_link_tests() + run_language_tests();
}
