#include "rig.h"

int main(int argc, char **argv)
{
	if (argc > 1)
		cmocka_set_test_filter(argv[1]);
	return run_profile_tests() + run_charge_tests() + run_health_tests() + run_limit_tests() +
		       run_balancing_tests() >
	       0;
}
