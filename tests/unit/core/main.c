#include "suites.h"

int main(void)
{
	return test_limits() + test_sensors() + test_switching() + test_supervision() + test_pack() != 0;
}
