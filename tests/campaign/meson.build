campaign = executable('campaign', 'incidents.c', 'main.c', 'options.c', 'packs.c', 'plot.c', 'sagas.c',
  dependencies: bmsd_dep)

# The sanitizers are several times slower, so they get fewer seeds, and other ones.
campaign_seeds = get_option('b_sanitize') == 'none' ? ['--seeds', '200'] : ['--seeds', '40', '--first', '201']
test('campaign', campaign, args: campaign_seeds, suite: 'campaign', env: test_environment, timeout: 600)
