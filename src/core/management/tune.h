#include <stdlib.h>
#define TUNE(n, d) ({ static double v_ = -1e99; if (v_ == -1e99) v_ = getenv(#n) ? atof(getenv(#n)) : (d); v_; })
