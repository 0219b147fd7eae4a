ctl_main = []

foreach folder : ['probe', 'replay', 'scenario', 'top', 'web']
  subdir(folder)
endforeach
