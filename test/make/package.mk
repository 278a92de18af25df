# Releases. Both take their version from META.json.
RELEASE := $(shell sed -n 's/^   "version": "\(.*\)",/\1/p' META.json)

.PHONY: dist deb test-package

dist: ## the last commit as a source archive for PGXN, in build/
	@mkdir -p build
	git archive --prefix=dtr-$(RELEASE)/ -o build/dtr-$(RELEASE).tar.gz HEAD

deb: ## a Debian package for the PostgreSQL of PG_CONFIG, in build/
	@test/scripts/need-packages build package
	@+$(PARALLEL_MAKE) all
	@+test/scripts/build-deb $(RELEASE)

test-package: ## install the archive, the package and a clone, and run each
	@test/scripts/need-packages build package
	@+$(PARALLEL_MAKE) dist deb
	@ONLY= test/scripts/run-tests package
