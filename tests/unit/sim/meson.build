unit_tests += {'sim': files('fixture.c', 'main.c', 'test_cells.c', 'test_language.c', 'test_links.c', 'test_power.c', 'test_world.c')}
