CFLAGS += $(shell pkg-config --cflags tsimexp)
LDLIBS += $(shell pkg-config --libs tsimexp)

heat: heat.c
