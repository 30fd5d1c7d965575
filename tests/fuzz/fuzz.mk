# Run by `make fuzz`. libFuzzer needs clang, whatever configure chose, so this builds apart, in
# ./fuzzing. A target's corpus grows there from run to run; a failing input is left beside it.
CLANG = clang
compile = $(CLANG) -std=gnu11 -pthread -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
shared = $(filter %.c,$(sources)) tests/fuzz/input.c tests/fuzz/specimen.c

all: $(targets:%=run-%)

run-%: fuzzing/%
	@mkdir -p $<.corpus
	@$< -max_total_time=$(seconds) -timeout=60 -max_len=1024 -artifact_prefix=$<. $<.corpus \
	    2>$<.log || { tail -n 60 $<.log; exit 1; }
	@echo "fuzz $*: $$(tail -n 1 $<.log)"

$(targets:%=fuzzing/%): fuzzing/%: fuzzing/objects/tests/fuzz/%.o $(shared:%.c=fuzzing/objects/%.o)
	@$(compile) -fsanitize=fuzzer -o $@ $^ $(libraries)

fuzzing/card fuzzing/nvram: fuzzing/objects/tests/fuzz/wreck.o
fuzzing/card fuzzing/nvram: override libraries += $(wreck_flags)

# Only the product's branches guide the search.
fuzzing/objects/%.o: $(top)/%.c
	@mkdir -p $(@D)
	@$(compile) $(if $(filter tests/%,$*),,-fsanitize=fuzzer-no-link) $(flags) -MMD -MP -c -o $@ $<

-include $(wildcard fuzzing/objects/*/*.d fuzzing/objects/tests/*/*.d)
