#include "afe/chain.h"

int afe_probe(const struct chain_config *chain, struct platform *platform, struct clock *clock,
	      struct afe_probe_result *result, struct report *report, struct error *error)
{
	struct afe_chain probe = {
		.context = { .chain = chain, .platform = platform, .clock = clock, .shunt_module = -1 },
		.driver = chain->chip->driver,
	};
	int r = afe_chain_open(&probe, error);

	*result = (struct afe_probe_result){ .bus = chain->bus };
	if (r >= 0)
		r = probe.driver->probe(probe.afe, result, report, error);

	afe_chain_close(&probe);
	PORT_CLOSE(probe.context.shutdown);
	PORT_CLOSE(probe.context.reset);
	return r;
}
