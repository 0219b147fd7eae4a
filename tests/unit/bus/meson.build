unit_tests += {'bus': files('fake_kernel.c', 'main.c', 'test_files.c', 'test_i2c.c', 'test_spi.c', 'test_trace.c')}
