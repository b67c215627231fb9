# Every method spends much of its time in the tutorials' callbacks, whose loops GCC does not vectorise at -O2 alone
$(BUILD)/obj/tutorials/%.o: OBJECT_FLAGS += -ftree-vectorize
