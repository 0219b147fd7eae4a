#include "max17852/fixture.h"

int main(void)
{
	return frame_tests() + link_tests() + feature_tests() + diagnostic_tests() + command_tests();
}
