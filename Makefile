GO ?= go

.PHONY: build demo test race integration bench scale lint dist

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/limelite ./cmd/limelite

demo: build
	bin/limelite demo

test:
	$(GO) test ./...

# The code that runs work side by side. The race detector needs a C compiler, and is slow: of the roles it gets
# the tests that take each concurrent path once, and not the long tables that repeat them. make test runs those.
RACED = ConcurrentUpdates|Peers|HTTPClient|NeverSignsTwo|ManyLogs|Cosignatures|PublishersAtOnce|Schedule|Standby|Bucket$$|CoverageByCT|Responder$$
RACED := $(RACED)|Refresh|Bound|Workers|FollowersTakeTurns|JobCosigns|CA$$|Vacuum$$
race:
	CGO_ENABLED=1 $(GO) test -race -short ./filter/... ./internal/tools/crlitedir ./internal/rules/derive ./internal/base/durable ./internal/sources/files ./internal/base/httpd
	CGO_ENABLED=1 $(GO) test -race -short -run '^Test($(RACED))' ./auditor ./client ./cosign ./logserver ./publisher ./witness \
		./internal/testing/drill ./internal/logstore/mirror ./internal/sources/ct ./internal/server/web

# Tests that need more than Go, and Linux. .ci/run lists the programs.
integration:
	$(GO) test -tags integration -count=1 -timeout 20m ./internal/testing/integration

bench:
	$(GO) run ./internal/dev/bench

# Three days of a model of the Web PKI, with N certificates. It needs Linux, and 42 bytes of disk for each.
scale:
	$(GO) run ./internal/dev/scale $(if $(N),-n $(N))

dist:
	$(GO) run ./internal/dev/dist $(if $(SYSTEMS),-systems '$(SYSTEMS)')

lint:
	golangci-lint run --build-tags integration ./...
