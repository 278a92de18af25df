# Style and static analysis.
.PHONY: lint format help

lint: ## clang-format, clang-tidy, shellcheck and lintr, warnings as errors [FILES=...]
	@test/scripts/need-packages build lint
	@test/scripts/lint $(FILES)

format: ## lay out the C files [FILES=...]
	@clang-format -i $(or $(FILES),$(shell find src test -name '[!.]*.[ch]'))

help: ## this list
	@printf '%-14s %s\n' all 'build the extension [PG_CONFIG=...] [WERROR=1]' install 'install it into the server' \
		installcheck 'run pg_regress against a running server that has it' clean 'remove what was built'
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-14s %s\n", $$1, $$2 }' $(filter test/make/%,$(MAKEFILE_LIST))
