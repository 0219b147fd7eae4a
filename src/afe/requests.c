/* What users ask of a chain between its scans. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "afe/chain.h"

/* For any request but a self-test. */
#define REQUEST_US (20 * US_PER_MS)
/* For the host to wake up and to start the next scan. */
#define SPARE_US (2 * US_PER_MS)

bool afe_step_fits(struct afe_steps *steps, uint64_t duration_us)
{
	bool fits = steps->best_chance || clock_now_us(steps->clock) + duration_us + SPARE_US <= steps->deadline_us;

	steps->best_chance = false;
	return fits;
}

static int set_output(struct afe_chain *chain, const struct afe_request *request, struct error *error)
{
	const struct module_config *module = &chain->context.chain->modules[request->module];
	uint8_t *levels = &chain->context.outputs[request->module];
	uint8_t before = *levels;

	if (request->aux >= module->n_aux || module->aux[request->aux].type != AUX_DIGITAL_OUTPUT)
		return error_set(error, -EINVAL, "that pin is not configured as an output");

	*levels = (uint8_t)(request->level ? before | BIT(request->aux) : before & ~BIT(request->aux));
	int r = chain->driver->set_outputs(chain->afe, request->module, error);

	if (r < 0)
		*levels = before;
	return r;
}

static int pass_i2c(struct afe_chain *chain, const struct afe_request *request, struct report *report,
		    struct error *error)
{
	uint8_t data[AFE_I2C_MAX_SIZE];
	char hex[2 * AFE_I2C_MAX_SIZE + 1] = "";

	if (!chain->driver->i2c)
		return error_set(error, -EOPNOTSUPP, "the %s has no I2C master", chain->context.chain->chip->name);
	if (request->i2c.write_size > AFE_I2C_MAX_SIZE || request->i2c.read_size > AFE_I2C_MAX_SIZE)
		return error_set(error, -EINVAL, "an I2C transfer holds at most %d bytes each way", AFE_I2C_MAX_SIZE);
	if (request->i2c.address > 0x7f)
		return error_set(error, -EINVAL, "an I2C address has 7 bits, so it is at most 0x7F");

	int r = chain->driver->i2c(chain->afe, request->module, &request->i2c, data, error);

	if (r < 0)
		return r;

	for (size_t i = 0; i < request->i2c.read_size; i++)
		snprintf(hex + 2 * i, 3, "%02X", data[i]);
	report_add(report, "data", hex, "%zu bytes from address 0x%02X", request->i2c.read_size, request->i2c.address);
	return 0;
}

const struct afe_command *afe_command_find(const struct afe_chip *chip, const char *name)
{
	for (size_t i = 0; i < chip->n_commands; i++)
		if (strcmp(chip->commands[i].name, name) == 0)
			return &chip->commands[i];
	return NULL;
}

static int run_command(struct afe_chain *chain, const struct afe_request *request, struct report *report,
		       struct error *error)
{
	const struct afe_chip *chip = chain->context.chain->chip;
	const struct afe_command *command = afe_command_find(chip, request->command);

	if (!command)
		return error_set(error, -EOPNOTSUPP, "the %s has no command \"%s\"; `bmsctl chip` lists them",
				 chip->name, request->command);
	if (command->warning && !request->confirmed)
		return error_set(error, -EPERM, "%s Add --confirm to go ahead.", command->warning);

	return chain->driver->command(chain->afe, request->module, (size_t)(command - chip->commands),
				      request->arguments, report, error);
}

static int list_commands(const struct afe_chip *chip, struct report *report)
{
	for (size_t i = 0; i < chip->n_commands; i++) {
		const struct afe_command *command = &chip->commands[i];

		report_add(report, command->name, command->usage ? command->usage : "", "%s", command->help);
	}
	return 0;
}

static int go_to_sleep(struct afe_chain *chain, struct error *error)
{
	int r = chain->driver->sleep(chain->afe, error);

	/* After a failure some chips may be asleep and others not, so all are started again. */
	chain->phase = r < 0 ? CHAIN_OPEN : CHAIN_ASLEEP;
	return r;
}

static int dispatch(struct afe_chain *chain, const struct afe_request *request, struct report *report,
		    struct error *error)
{
	if (request->kind != AFE_REQUEST_SELF_TEST && !afe_step_fits(&chain->steps, REQUEST_US))
		return AFE_UNFINISHED;

	switch (request->kind) {
	case AFE_REQUEST_IDENTITY:
		report_add(report, "chip", chain->context.chain->chip->name, "as configured");
		return chain->driver->identity(chain->afe, request->module, report, error);
	case AFE_REQUEST_REGISTERS:
		return chain->driver->registers(chain->afe, request->module, report, error);
	case AFE_REQUEST_SELF_TEST:
		return chain->driver->self_test(chain->afe, request->module, &chain->steps, report, error);
	case AFE_REQUEST_SET_OUTPUT:
		return set_output(chain, request, error);
	case AFE_REQUEST_SLEEP:
		return go_to_sleep(chain, error);
	case AFE_REQUEST_I2C:
		return pass_i2c(chain, request, report, error);
	case AFE_REQUEST_COMMAND:
		return run_command(chain, request, report, error);
	default:
		return error_set(error, -EINVAL, "unknown request");
	}
}

static int take_request(struct afe_chain *chain, const struct afe_request *request, struct report *report,
			struct error *error)
{
	if (request->module >= chain->context.chain->n_modules)
		return error_set(error, -EINVAL, "the chain has only %zu modules", chain->context.chain->n_modules);

	report->module = afe_module_number(&chain->context, request->module);
	if (request->kind == AFE_REQUEST_COMMAND && !request->command[0])
		return list_commands(chain->context.chain->chip, report);

	if (request->kind == AFE_REQUEST_WAKE) {
		if (chain->phase == CHAIN_ASLEEP)
			chain->phase = CHAIN_OPEN;
		return 0;
	}
	if (chain->phase == CHAIN_ASLEEP)
		return error_set(error, -EBUSY, "the chips are asleep; `bmsctl wake` wakes them");
	if (chain->phase != CHAIN_RUNNING)
		return error_set(error, -EIO, "the chain is not running: %s", chain->failure.text);

	return dispatch(chain, request, report, error);
}

int afe_chain_request(struct afe_chain *chain, const struct afe_request *request, struct report *report,
		      struct error *error)
{
	chain->steps = (struct afe_steps){ .clock = chain->context.clock, .deadline_us = NEVER_US };
	int r = take_request(chain, request, report, error);

	chain->steps.next = 0;
	return r;
}

int afe_chain_request_between_scans(struct afe_chain *chain, const struct afe_request *request, struct report *report,
				    struct error *error)
{
	struct afe_steps *steps = &chain->steps;
	uint64_t used_us = clock_now_us(chain->context.clock) - chain->scanned_us;

	steps->clock = chain->context.clock;
	steps->deadline_us = chain->scanned_us + chain->context.period_us;
	steps->best_chance = used_us <= chain->whole_scan_us + SPARE_US;

	int r = take_request(chain, request, report, error);

	if (r != AFE_UNFINISHED)
		steps->next = 0;
	return r;
}
