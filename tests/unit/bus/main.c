#include "fixture.h"

int main(void)
{
	return run_i2c_tests() + run_spi_tests() + run_file_tests() + run_trace_tests() > 0;
}
