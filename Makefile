PREFIX ?= /usr/local

.PHONY: build test demo bench fuzz generate install dist clean

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/...

test:
	go test -count=1 -parallel 12 ./...
	go -C csa/_asm test ./...

demo: build
	PATH="$(CURDIR)/bin:$$PATH" samples/demo.sh

# Needs a C compiler, libdvbcsa, OpenSSL and intel-ipsec-mb. `go run ./bench --help` lists what BENCHFLAGS may hold.
bench:
	go run ./bench $(BENCHFLAGS)

HISTORIES ?= 5000

fuzz:
	KEYLADDER_HISTORIES=$(HISTORIES) go test -count=1 -timeout 0 -run TestHistories ./internal/stream/roundtrip
	.ci/fuzz $(FUZZTIME)

generate:
	go generate ./...

install:
	packaging/install.sh "$(PREFIX)"

dist:
	packaging/dist.sh

clean:
	rm -rf bin dist
