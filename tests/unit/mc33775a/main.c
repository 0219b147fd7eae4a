#include "mc33775a/fixture.h"

int main(void)
{
	return frame_tests() + setting_tests() + measuring_tests() + protection_tests() + command_tests();
}
