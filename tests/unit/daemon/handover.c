#include "daemon/handover.h"

#include <pthread.h>
#include <sched.h>

#include "testing.h"

#define ROUNDS 20000

struct pair {
	unsigned value, copy;
};

struct shared {
	struct latest latest;
	struct pair pairs[3];
	struct queue queue;
};

static void *produce(void *argument)
{
	struct shared *shared = argument;

	for (unsigned i = 1; i <= ROUNDS; i++) {
		*(struct pair *)latest_draft(&shared->latest) = (struct pair){ i, i };
		latest_publish(&shared->latest);
		while (!queue_push(&shared->queue, &i))
			sched_yield();
	}
	return NULL;
}

static void values_arrive_whole_and_in_order(UNUSED void **state)
{
	struct shared shared = { .latest.buffers = { &shared.pairs[0], &shared.pairs[1], &shared.pairs[2] } };
	pthread_t producer;

	latest_init(&shared.latest);
	assert_int_equal(queue_init(&shared.queue, sizeof(unsigned), 1024), 0);
	assert_false(latest_advance(&shared.latest));
	pthread_create(&producer, NULL, produce, &shared);

	for (unsigned expected = 1, item; expected <= ROUNDS; expected++) {
		while (!queue_pop(&shared.queue, &item))
			sched_yield();
		latest_advance(&shared.latest);

		const struct pair *pair = latest_value(&shared.latest);

		assert_int_equal(item, expected);
		assert_true(pair->value == pair->copy && pair->value >= item);
	}
	pthread_join(producer, NULL);
	queue_release(&shared.queue);
}

static void a_full_queue_refuses_and_loses_nothing(UNUSED void **state)
{
	struct queue queue;
	int item = 0;

	queue_init(&queue, sizeof(item), 2);
	assert_true(queue_push(&queue, &(int){ 1 }) && queue_push(&queue, &(int){ 2 }));
	assert_false(queue_push(&queue, &(int){ 3 }));
	assert_true(queue_pop(&queue, &item));
	assert_int_equal(item, 1);
	queue_release(&queue);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(values_arrive_whole_and_in_order),
		cmocka_unit_test(a_full_queue_refuses_and_loses_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
