sources += files('models.c')

foreach folder : ['mp2797', 'mc3377xc', 'mc33775a', 'max17852']
  subdir(folder)
endforeach
