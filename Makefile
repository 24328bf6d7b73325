GO ?= go

.PHONY: build demo test race integration bench scale lint dist

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/limelite ./cmd/limelite

demo: build
	bin/limelite demo

test:
	$(GO) test ./...

# The packages that run work side by side. The race detector needs a C compiler.
# It skips long tables that go over the same concurrent code again; make test runs those.
race:
	CGO_ENABLED=1 $(GO) test -race -short -skip '^Test(Lies|HonestHistories|NoClaimHolds|DamageIsInconclusive|RoutineUpdate|FlippedByte)' \
		./auditor ./client ./cosign ./filter/... ./logserver ./publisher ./witness \
		./internal/crlitedir ./internal/derive ./internal/durable ./internal/files ./internal/pki ./internal/sources/ct ./internal/stage ./cmd/...

# Tests that need more than Go, and Linux. .ci/run lists the programs.
integration:
	$(GO) test -tags integration -count=1 -timeout 20m ./internal/integration

bench:
	$(GO) run ./internal/bench

# Three days of a model of the Web PKI, with N certificates. It needs Linux, and 25 bytes of disk for each.
scale:
	GOMEMLIMIT=1850MiB $(GO) run ./internal/scale $(if $(N),-n $(N))

dist:
	$(GO) run ./internal/dist $(if $(SYSTEMS),-systems '$(SYSTEMS)')

lint:
	golangci-lint run --build-tags integration ./...
