#include "fixture.h"

static int open_i2c(const char *path, struct i2c_port **port, struct error *error)
{
	return linux_platform()->open_i2c(linux_platform(), path, port, error);
}

static void a_register_read_is_one_transaction(UNUSED void **state)
{
	uint8_t address = 0x6c, value[2];
	struct i2c_message messages[] = { { 0x01, false, &address, 1 }, { 0x01, true, value, 2 } };
	struct i2c_port *port;

	assert_int_equal(open_i2c(node_path, &port, NULL), 0);
	assert_int_equal(port->transfer(port, messages, 2), 0);

	assert_int_equal(kernel.n_i2c_messages, 2);
	assert_int_equal(kernel.i2c_messages[0].flags, 0);
	assert_int_equal(kernel.i2c_messages[1].flags, I2C_M_RD);
	assert_int_equal(kernel.i2c_messages[1].addr, 0x01);
	assert_int_equal(kernel.i2c_messages[1].len, 2);
	assert_ptr_equal(kernel.i2c_messages[1].buf, value);
	PORT_CLOSE(port);
}

static void a_transaction_that_did_not_happen_is_an_error(UNUSED void **state)
{
	static struct i2c_message many[43];
	struct i2c_port *port;

	assert_int_equal(open_i2c(node_path, &port, NULL), 0);
	assert_int_equal(port->transfer(port, many, 43), -EINVAL);
	assert_int_equal(port->transfer(port, &(struct i2c_message){ .size = 65537 }, 1), -EMSGSIZE);
	kernel.falls_short = true;
	assert_int_equal(port->transfer(port, many, 2), -EIO);
	kernel.failure = EREMOTEIO;
	assert_int_equal(port->transfer(port, many, 2), -ENXIO);
	kernel.failure = ETIMEDOUT;
	assert_int_equal(port->transfer(port, many, 2), -ETIMEDOUT);
	PORT_CLOSE(port);
}

static void an_unsuitable_adapter_is_named_with_a_remedy(UNUSED void **state)
{
	struct i2c_port *port;
	struct error error;

	assert_int_equal(open_i2c(path_of("i2c-9"), &port, &error), -ENOENT);
	assert_contains(error.text, "i2c-9 is not there; enable the I2C controller");

	write_file("plain", "");
	assert_int_equal(open_i2c(path_of("plain"), &port, &error), -ENOTTY);
	assert_contains(error.text, "not an I2C adapter");

	kernel.i2c_functions = I2C_FUNC_SMBUS_BYTE;
	assert_int_equal(open_i2c(node_path, &port, &error), -EOPNOTSUPP);
	assert_contains(error.text, "only SMBus");
}

int run_i2c_tests(void)
{
	const struct CMUnitTest tests[] = {
		BUS_TEST(a_register_read_is_one_transaction),
		BUS_TEST(a_transaction_that_did_not_happen_is_an_error),
		BUS_TEST(an_unsuitable_adapter_is_named_with_a_remedy),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
