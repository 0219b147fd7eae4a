#include "build_info.h"
#include "sim/model.h"

/* A model's meson.build adds the row "name" for its `const struct sim_model name_model`. */
#define DECLARE(name) extern const struct sim_model name##_model;
#define LIST(name) &name##_model,

SIM_MODELS(DECLARE)
const struct sim_model *const sim_models[] = { SIM_MODELS(LIST) NULL };
