// Package chain gathers the certificates that a user asks about, from files,
// standard input and TLS servers.
package chain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// ErrNoInput is the error for a standard input that is empty.
var ErrNoInput = errors.New("standard input is empty")

// A Chain is a certificate to check, and then any CAs above it.
type Chain struct {
	Certificates []*pki.Certificate

	Stdin io.Reader        // what the path "-" stands for
	Skip  func(files.Skip) // is told of what a file has beside certificates
	Warn  func(printable string)
}

// AddPath adds the certificates at path. It refuses an order in which the answer
// would be about a CA, though the user seems to mean a certificate below it.
func (c *Chain) AddPath(ctx context.Context, path string) error {
	first := len(c.Certificates) == 0
	set, err := c.read(ctx, path, first)
	if err != nil {
		return err
	}
	if len(set.Certificates) == 0 {
		return fmt.Errorf("%s holds no certificate", path)
	}
	for _, skip := range set.Skipped {
		c.Skip(skip)
	}
	found := set.Certificates
	if first {
		if found, err = set.Chain(); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		if found[0].IsCA && slices.ContainsFunc(found, (*pki.Certificate).IsLeaf) {
			return fmt.Errorf("%s starts with a CA, and the answer would be about that: put the certificate to check first", path)
		}
	} else if c.Certificates[0].IsCA && !slices.ContainsFunc(found, func(c *pki.Certificate) bool { return !c.IsLeaf() }) {
		return fmt.Errorf("%s holds no issuer, and the answer would be about the CA before it: to check %[1]s, put it first", path)
	}
	c.Certificates = append(c.Certificates, found...)
	return nil
}

func (c *Chain) read(ctx context.Context, path string, first bool) (*files.Set, error) {
	if path == "-" {
		data, err := readAll(ctx, "standard input", c.Stdin)
		if err != nil {
			return nil, err
		} else if len(data) == 0 {
			return nil, ErrNoInput
		}
		return files.Decode("standard input", data)
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		if first {
			return nil, fmt.Errorf("%s is a folder: give the certificate to check first, and a folder only for its issuers", path)
		}
		return files.Read(ctx, path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := readAll(ctx, path, f)
	if err != nil {
		return nil, err
	}
	return files.Decode(path, data)
}

// readAll returns when ctx ends. A read of a pipe cannot be interrupted, so it
// is left behind.
func readAll(ctx context.Context, name string, in io.Reader) ([]byte, error) {
	const limit = 64 << 20
	type result struct {
		data []byte
		err  error
	}
	done := make(chan result, 1)
	go func() {
		data, err := io.ReadAll(io.LimitReader(in, limit+1))
		done <- result{data, err}
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case read := <-done:
		if len(read.data) > limit {
			return nil, fmt.Errorf("%s is over 64 MiB, too large for a chain", name)
		}
		return read.data, read.err
	}
}
