#include "fixture.h"

int main(void)
{
	int n_failed = run_file_tests() + run_csv_log_tests() + run_syntax_tests() + run_topology_tests() +
		       run_limit_tests() + run_setting_tests() + run_reload_tests();

	return n_failed > 0;
}
