/* The methods that become requests to the daemon. */
#include <stdio.h>
#include <string.h>

#include "publish/dbus.h"
#include "publish/mqtt_command.h"

#define ROWS "a(usss)"

static int check_length(const char *what, const char *text, size_t size, sd_bus_error *error)
{
	if (strnlen(text, size) < size)
		return 0;
	return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS, "%s can be at most %zu bytes long", what, size - 1);
}

static int switch_command(sd_bus_message *message, void *object, enum command_kind kind, sd_bus_error *error)
{
	return dbus_call_begin(message, object, &(struct request){ REQUEST_COMMAND, .command.kind = kind }, NULL,
			       error);
}

static int connect_strings(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return switch_command(message, object, COMMAND_CONNECT, error);
}

static int disconnect_strings(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return switch_command(message, object, COMMAND_DISCONNECT, error);
}

static int clear_faults(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return switch_command(message, object, COMMAND_CLEAR_FAULTS, error);
}

static int reload(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return dbus_call_begin(message, object, &(struct request){ REQUEST_RELOAD }, NULL, error);
}

static int simulate(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_SIMULATE };
	int r = sd_bus_message_read(message, "s", &request.text);

	if (r >= 0)
		r = check_length("a line for the simulator", request.text, DBUS_TEXT_SIZE, error);
	return r < 0 ? r : dbus_call_begin(message, object, &request, dbus_append_text, error);
}

static int get_black_box(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_BLACK_BOX };
	int r = sd_bus_message_read(message, "t", &request.seq);

	return r < 0 ? r : dbus_call_begin(message, object, &request, dbus_append_text, error);
}

static int balance(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_COMMAND, .command.kind = COMMAND_BALANCE };
	const char *mode;
	int r = sd_bus_message_read(message, "suu", &mode, &request.command.cell, &request.command.duration_s);

	if (r >= 0 && !balance_mode_parse(mode, &request.command.balance))
		r = sd_bus_error_set(error, SD_BUS_ERROR_INVALID_ARGS, "the mode is on, off or auto");
	if (request.command.duration_s == 0)
		request.command.duration_s = BMSD_DEFAULT_BALANCE_S;
	return r < 0 ? r : dbus_call_begin(message, object, &request, NULL, error);
}

static int module_request(sd_bus_message *message, void *object, enum afe_request_kind kind, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = kind };
	bool has_rows = kind != AFE_REQUEST_SLEEP && kind != AFE_REQUEST_WAKE;
	int r = sd_bus_message_read(message, "u", &request.module);

	return r < 0 ? r : dbus_call_begin(message, object, &request, has_rows ? dbus_append_rows : NULL, error);
}

static int identity(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_IDENTITY, error);
}

static int registers(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_REGISTERS, error);
}

static int self_test(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_SELF_TEST, error);
}

static int sleep_chips(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_SLEEP, error);
}

static int wake_chips(sd_bus_message *message, void *object, sd_bus_error *error)
{
	return module_request(message, object, AFE_REQUEST_WAKE, error);
}

static int set_output(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = AFE_REQUEST_SET_OUTPUT };
	int level = 0;
	int r = sd_bus_message_read(message, "sb", &request.output, &level);

	if (r >= 0)
		r = check_length("an output's name", request.output, sizeof((struct aux_config){ 0 }.name), error);
	request.chip.level = level;
	return r < 0 ? r : dbus_call_begin(message, object, &request, NULL, error);
}

static int i2c_transfer(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = AFE_REQUEST_I2C };
	struct afe_i2c_request *i2c = &request.chip.i2c;
	const void *data = NULL;
	uint32_t read_size = 0;
	int r = sd_bus_message_read(message, "uy", &request.module, &i2c->address);

	if (r >= 0)
		r = sd_bus_message_read_array(message, 'y', &data, &i2c->write_size);
	if (r >= 0)
		r = sd_bus_message_read(message, "u", &read_size);
	if (r < 0)
		return r;
	if (i2c->write_size > AFE_I2C_MAX_SIZE || read_size > AFE_I2C_MAX_SIZE)
		return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS,
					 "an I2C transfer holds at most %d bytes each way", AFE_I2C_MAX_SIZE);

	if (i2c->write_size > 0)
		memcpy(i2c->write, data, i2c->write_size);
	i2c->read_size = read_size;
	return dbus_call_begin(message, object, &request, dbus_append_i2c_data, error);
}

static int chip_command(sd_bus_message *message, void *object, sd_bus_error *error)
{
	struct request request = { REQUEST_MODULE, .chip.kind = AFE_REQUEST_COMMAND };
	struct afe_request *chip = &request.chip;
	const char *name, *arguments;
	int confirmed;
	int r = sd_bus_message_read(message, "ussb", &request.module, &name, &arguments, &confirmed);

	if (r >= 0)
		r = check_length("a command's name", name, sizeof(chip->command), error);
	if (r >= 0)
		r = check_length("a command's arguments", arguments, sizeof(chip->arguments), error);
	if (r < 0)
		return r;

	snprintf(chip->command, sizeof(chip->command), "%s", name);
	snprintf(chip->arguments, sizeof(chip->arguments), "%s", arguments);
	chip->confirmed = confirmed;
	return dbus_call_begin(message, object, &request, dbus_append_rows, error);
}

#define SWITCH_METHODS \
	DBUS_METHOD("Connect", "", "", "", "", connect_strings), \
		DBUS_METHOD("Disconnect", "", "", "", "", disconnect_strings), \
		DBUS_METHOD("ClearFaults", "", "", "", "", clear_faults)

const sd_bus_vtable dbus_pack_commands[] = {
	SD_BUS_VTABLE_START(0),
	SWITCH_METHODS,
	DBUS_METHOD("Reload", "", "", "", "", reload),
	DBUS_METHOD("Simulate", "s", "line\0", "s", "output\0", simulate),
	DBUS_METHOD("GetBlackBox", "t", "seq\0", "s", "csv\0", get_black_box),
	SD_BUS_VTABLE_END,
};

const sd_bus_vtable dbus_string_commands[] = {
	SD_BUS_VTABLE_START(0),
	SWITCH_METHODS,
	DBUS_METHOD("Balance", "suu", "mode\0cell\0duration_s\0", "", "", balance),
	DBUS_METHOD("ReadIdentity", "u", "module\0", ROWS, "rows\0", identity),
	DBUS_METHOD("ReadRegisters", "u", "module\0", ROWS, "rows\0", registers),
	DBUS_METHOD("SelfTest", "u", "module\0", ROWS, "rows\0", self_test),
	DBUS_METHOD("SetOutput", "sb", "name\0level\0", "", "", set_output),
	DBUS_METHOD("Sleep", "u", "module\0", "", "", sleep_chips),
	DBUS_METHOD("Wake", "u", "module\0", "", "", wake_chips),
	DBUS_METHOD("I2cTransfer", "uyayu", "module\0address\0write\0read_size\0", "ay", "read\0", i2c_transfer),
	DBUS_METHOD("ChipCommand", "ussb", "module\0name\0arguments\0confirmed\0", ROWS, "rows\0", chip_command),
	SD_BUS_VTABLE_END,
};
