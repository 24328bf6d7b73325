GO ?= go

.PHONY: build demo test exhaustive quick race integration search bench scale lint dist

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/limelite ./cmd/limelite

demo: build
	bin/limelite demo

test:
	$(GO) test ./...

# The tests that internal/testing/pace marks as exhaustive, and the quick ones of their packages.
exhaustive:
	LIMELITE_EXHAUSTIVE=1 $(GO) test -short $$(grep -rl --include='*_test.go' pace.Exhaustive . | xargs -n 1 dirname | sort -u)

# With -short, the tests that internal/testing/pace marks as long are left out.
quick:
	$(GO) test -short -vet=off -p 3 ./...

# The quick tests of the code that runs work side by side, and the long ones that are marked as concurrent.
# The race detector needs a C compiler.
RACED = auditor client cosign filter/... logserver publisher witness internal/base/... internal/logstore/mirror internal/rules/derive \
	internal/server/web internal/sources/... internal/testing/drill internal/tools/crlitedir internal/tools/export internal/tools/submit
race:
	CGO_ENABLED=1 $(GO) test -race -short $(addprefix ./,$(RACED))

# Tests that need more than Go, and Linux. .ci/run lists the programs.
integration:
	$(GO) test -tags integration -count=1 -timeout 30m ./internal/testing/integration

# Plays a dishonest publisher against a CA, for SEEDS histories from SEED on.
search:
	LIMELITE_EXHAUSTIVE=1 $(GO) test -count=1 -timeout 0 ./cosign -run TestSearch -seed $(or $(SEED),0) -seeds $(or $(SEEDS),600)

bench:
	$(GO) run ./internal/dev/bench

# Three days of a model of the Web PKI, with N certificates. It needs Linux, and 42 bytes of disk for each.
scale:
	$(GO) run ./internal/dev/scale $(if $(N),-n $(N))

dist:
	$(GO) run ./internal/dev/dist $(if $(SYSTEMS),-systems '$(SYSTEMS)')

lint:
	golangci-lint run --build-tags integration ./...
