sources += files('tpl.c')
