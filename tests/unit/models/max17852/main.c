#include "host.h"

int main(void)
{
	return run_link_tests() + run_measuring_tests() + run_feature_tests() != 0;
}
