sources += files(
  'changes.c',
  'conditions.c', 'conditions_parse.c', 'evidence.c', 'fiber.c', 'formula.c', 'judge.c', 'parse.c', 'play.c',
  'record.c', 'rules_publishing.c', 'rules_switching.c', 'runner.c',
  'allowances.c', 'defects.c', 'excursions.c', 'rules_causes.c', 'rules_harm.c', 'rules_precharge.c', 'rules_service.c',
  'unit.c',
)
