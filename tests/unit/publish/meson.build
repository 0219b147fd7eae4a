unit_tests += {'publish': files('main.c', 'test_command.c', 'test_discovery.c', 'test_json.c', 'test_payloads.c', 'test_queue.c')}
