BUILD ?= build
OBJ := $(patsubst %.c,$(BUILD)/obj/%.o,$(shell find src -name '*.c'))
$(BUILD)/lib/libtsimexp.so: $(OBJ)
	@mkdir -p $(@D)
	mpicc -shared -o $@ $^ $(shell pkg-config --libs slepc petsc) -llapack -lblas -lm
$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	mpicc -std=gnu11 -O2 -g -fPIC -fvisibility=hidden -Wall -Wextra -MMD -Iinclude -Isrc $(shell pkg-config --cflags slepc petsc) -c $< -o $@
-include $(OBJ:.o=.d)
